// What warren-perf's serve, sink, bulk and connect measure, for iroh. Its endpoints get the minimal
// preset and no relays, because the default calls public servers. So peers are dialled by address.
// The binding passes bytes as arrays of numbers, which is too slow to show iroh's peak rate.
const { Endpoint, EndpointAddr, EndpointTicket, RelayMode } = require('@number0/iroh')

const [mode, address, ...words] = process.argv.slice(2)
const ALPN = [...Buffer.from('bench')]
const CHUNK = 64 << 10
const SAMPLE_SECONDS = 0.25
const print = (result) => console.log(JSON.stringify(result))
const since = (start) => (performance.now() - start) / 1000

function bind () {
  const builder = Endpoint.builder()
  builder.applyMinimal()
  builder.relayMode(RelayMode.disabled())
  builder.alpns([ALPN])
  builder.bindAddr(`${address}:0`)
  return builder.bind()
}

async function listen () {
  const endpoint = await bind()
  const sockets = endpoint.boundSockets().filter((socket) => socket.startsWith(address))
  const where = new EndpointAddr(endpoint.id(), null, sockets)
  print({ ticket: EndpointTicket.fromAddr(where).toString() })
  return endpoint
}

// A connection closes when it is collected.
const held = []

async function accept (endpoint) {
  const incoming = await endpoint.acceptNext()
  const connection = await (await incoming.accept()).connect()
  const { send, recv } = await connection.acceptBi()
  held.push(endpoint, connection, send, recv)
  return { send, recv }
}

async function dial (endpoint, ticket) {
  const connection = await endpoint.connect(EndpointTicket.fromString(ticket).endpointAddr(), ALPN)
  const { send, recv } = await connection.openBi()
  held.push(endpoint, connection, send, recv)
  return { send, recv }
}

const modes = {
  async serve () {
    const endpoint = await listen()
    for (;;) {
      const { send, recv } = await accept(endpoint)
      await send.writeAll(await recv.readExact(1))
    }
  },

  async sink (seconds) {
    const { recv } = await accept(await listen())
    const rates = []
    for (let start; (rates.length - 1) * SAMPLE_SECONDS < seconds;) {
      const { length } = await recv.read(CHUNK)
      if (length === 0) throw new Error('the stream ended early')
      start ??= performance.now()
      while (rates.length <= since(start) / SAMPLE_SECONDS) rates.push(0)
      rates[rates.length - 1] += length / SAMPLE_SECONDS
    }
    print({ rates })
  },

  async bulk (ticket, seconds) {
    const { send } = await dial(await bind(), ticket)
    const chunk = Array(CHUNK).fill(1)
    for (const start = performance.now(); since(start) < seconds;) await send.writeAll(chunk)
  },

  async connect (...tickets) {
    let start = performance.now()
    const endpoint = await bind()
    const result = {}
    for (const [index, turn] of ['fresh', 'warm'].entries()) {
      const { send, recv } = await dial(endpoint, tickets[index])
      await send.writeAll([0])
      await recv.readExact(1)
      result[turn] = since(start)
      await new Promise((resolve) => setTimeout(resolve, 100))
      start = performance.now()
    }
    print(result)
  }
}

modes[mode](...words).then(() => process.exit(0))
