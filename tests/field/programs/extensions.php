<?php
// Passes words through extensions whose libraries allocate for themselves.
preg_match_all('/[a-z]{4,}/', stream_get_contents(STDIN), $found);
$words = array_slice($found[0], 0, 50000);

$database = new SQLite3(':memory:');
$database->exec('CREATE TABLE words (word)');
$page = new DOMDocument();
$list = $page->appendChild($page->createElement('list'));
foreach ($words as $word) {
    $database->exec("INSERT INTO words VALUES ('$word')");
    $list->appendChild($page->createElement('word', mb_strtoupper($word)));
}
(new Collator('sv'))->sort($words);

$image = imagecreatetruecolor(800, 600);
foreach (array_slice($words, 0, 2000) as $i => $word) {
    imagestring($image, 3, $i * 37 % 800, $i * 11 % 600, $word, crc32($word) & 0xffffff);
}
imagepng(imagescale($image, 1600), 'words.png');

echo md5($page->saveXML()), ' ', md5(implode($words)), ' ', md5_file('words.png'), "\n";
echo $database->querySingle('SELECT count(*) FROM words'), " words\n";
