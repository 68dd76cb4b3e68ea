// Joins, compresses and hashes buffers. They lie outside the JavaScript heap, and the collector's
// threads free them.
'use strict';
const crypto = require('crypto');
const zlib = require('zlib');

/** @type {Buffer[]} */
const recent = [];
const digest = crypto.createHash('sha1');
for (let upload = 0; upload < 4000; upload++) {
    const chunks = Array.from({ length: 1 + (upload % 7) }, (_, chunk) =>
        Buffer.alloc(200 + ((upload * 7919 + chunk * 613) % 12000), `line ${upload} ${chunk}\n`));
    const packed = zlib.deflateSync(Buffer.concat(chunks), { level: 1 });
    const body = zlib.inflateSync(packed);
    recent[(upload * 31) % 500] = body;
    digest.update(crypto.createHash('sha1').update(body).digest());
}
console.log(digest.digest('hex'), recent.length);
