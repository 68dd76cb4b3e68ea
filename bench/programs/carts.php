<?php
// Loads, changes and stores shopping carts, as the requests to a shop would.
declare(strict_types=1);

/** @return array{name: string, price: int, options: list<string>} */
function item(int $n): array
{
    $options = explode(' ', str_repeat('red large ', $n % 4));
    return ['name' => 'item-' . $n % 5003, 'price' => $n * 37 % 900, 'options' => $options];
}

$carts = [];
$total = 0;
for ($request = 0; $request < 50000; $request++) {
    $user = 'user-' . $request * 31 % 4001;
    $cart = isset($carts[$user]) ? unserialize($carts[$user]) : [];
    $cart[] = item($request);
    usort($cart, fn (array $a, array $b): int => $a['price'] <=> $b['price']);
    $carts[$user] = serialize($cart);
    $total += strlen(json_encode($cart));
}
echo $total, "\n";
