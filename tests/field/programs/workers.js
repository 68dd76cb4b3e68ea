// Worker threads compress buffers and hand them to the main thread, which serves them over HTTP.
const { createHash } = require('crypto');
const { once } = require('events');
const http = require('http');
const { Worker, isMainThread, parentPort, workerData } = require('worker_threads');
const zlib = require('zlib');

async function main() {
  const text = require('fs').readFileSync(0);
  const server = http.createServer(async (request, response) => {
    const worker = new Worker(__filename, { workerData: text.subarray(0, request.url.slice(1) * 200000) });
    response.end((await once(worker, 'message'))[0]);
  });
  await once(server.listen(8000, '127.0.0.1'), 'listening');

  const digests = await Promise.all(Array.from({ length: 12 }, async (_, i) => {
    const [response] = await once(http.get(`http://127.0.0.1:8000/${i + 1}`, { agent: false }), 'response');
    const hash = createHash('sha256');
    for await (const chunk of response.pipe(zlib.createGunzip())) hash.update(chunk);
    return hash.digest('hex');
  }));
  server.close();
  console.log(`${digests.join('\n')}\n${new Set(digests).size} different replies`);
}

if (isMainThread) main();
else parentPort.postMessage(zlib.gzipSync(JSON.stringify(Buffer.from(workerData).toString().split(/\W+/).sort())));
