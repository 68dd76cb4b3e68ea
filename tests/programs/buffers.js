// Buffers, which live in malloc's heap, are filled here and compressed on libuv's threads.
"use strict";
const { createHash } = require("crypto");
const { promisify } = require("util");
const { gzip, gunzipSync } = require("zlib");

/** @param {number} seed @returns {Promise<string>} */
async function digest(seed) {
  const parts = Array.from({ length: 400 }, (_, i) => Buffer.alloc((i * i * seed) % 9000, i));
  const packed = await promisify(gzip)(Buffer.concat(parts), { level: 1 });
  return createHash("sha256").update(gunzipSync(packed)).digest("hex");
}

Promise.all(Array.from({ length: 24 }, (_, seed) => digest(seed))).then((digests) =>
  console.log(digests.join("\n")),
);
