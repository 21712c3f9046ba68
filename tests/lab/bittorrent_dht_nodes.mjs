// Runs the bittorrent-dht nodes of `Mainline`, in its namespace. Prints a line once they listen and
// know the others. Then each line of input is answered with all announcements so far.
import { createPublicKey, verify } from 'node:crypto'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { pathToFileURL } from 'node:url'

const everyone = JSON.parse(process.argv[2])
const { default: DHT } = await import(pathToFileURL(`${process.argv[3]}/index.js`))
const announcements = []

function verifyEd25519 (signature, message, publicKey) {
  try {
    const key = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(publicKey).toString('base64url') }
    return verify(null, message, createPublicKey({ key, format: 'jwk' }), signature)
  } catch {
    return false
  }
}

for (const own of everyone.filter(({ kind }) => kind === 'bittorrent-dht')) {
  // Without `bootstrap`, it would call the public entry points.
  const node = new DHT({ nodeId: own.id, bootstrap: false, verify: verifyEd25519 })
  node.on('announce', ({ host, port }, hash) => announcements.push([hash.toString('hex'), host, port]))
  node.listen(own.port, own.address)
  await once(node, 'listening')
  for (const { id, address, port } of everyone) {
    if (id !== own.id) node.addNode({ id, host: address, port, seen: Date.now() })
  }
}

console.log('ready')
createInterface({ input: process.stdin })
  .on('line', () => console.log(JSON.stringify({ announcements })))
  .on('close', () => process.exit(0))
