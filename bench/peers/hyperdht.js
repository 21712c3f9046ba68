// What warren-perf's serve, bulk and connect measure, for HyperDHT. Every node is given the lab's
// own bootstrap, never the library's default.
const { once } = require('node:events')
const DHT = require('hyperdht')

const [mode, address, ...keys] = process.argv.slice(2)
const bootstrap = [`${address}:49737`]
const print = (result) => console.log(JSON.stringify(result))
const since = (start) => (performance.now() - start) / 1000
const BULK = 1

function handle (socket) {
  socket.on('error', () => {})
  socket.once('data', (first) => {
    if (first[0] !== BULK) return socket.write(first)
    socket.resume().on('end', () => socket.end('done'))
  })
}

const modes = {
  async bootstrap () {
    await DHT.bootstrapper(49737, address).fullyBootstrapped()
    print({})
  },

  async serve () {
    const node = new DHT({ bootstrap, ephemeral: false, firewalled: false })
    const pair = DHT.keyPair()
    await node.createServer(handle).listen(pair)
    print({ id: pair.publicKey.toString('hex') })
  },

  async bulk () {
    const node = new DHT({ bootstrap })
    const socket = node.connect(Buffer.from(keys[0], 'hex'))
    await once(socket, 'open')
    const chunk = Buffer.alloc(256 << 10, BULK)
    const start = performance.now()
    let bytes = 0
    for (; since(start) < 3; bytes += chunk.length) {
      if (!socket.write(chunk)) await once(socket, 'drain')
    }
    socket.end()
    await once(socket, 'data')
    print({ rate: bytes / since(start) })
    process.exit(0)
  },

  async connect () {
    const keyPair = DHT.keyPair()
    let start = performance.now()
    const node = new DHT({ bootstrap, keyPair })
    const result = {}
    for (const [index, turn] of ['fresh', 'warm'].entries()) {
      const socket = node.connect(Buffer.from(keys[index], 'hex'))
      socket.write(Buffer.alloc(1))
      await once(socket, 'data')
      result[turn] = since(start)
      await node.fullyBootstrapped()
      await new Promise((resolve) => setTimeout(resolve, 100))
      start = performance.now()
    }
    print(result)
    process.exit(0)
  }
}

modes[mode]()
