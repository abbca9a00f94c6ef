import { createServer } from 'node:http'
import { expect, test } from 'vitest'
import { later } from '../../test/cleanup'
import { listen, refusalOf } from '../../test/net'
import { startRelay } from '../../test/relay'
import { openRaw, withTicket } from '../../test/socket'
import { vercelSocketRoute } from './vercel-socket'
import { toHandler } from './web-door'

async function setUp() {
  const relay = await startRelay({
    RPC_UPSTREAM_31337: 'http://127.0.0.1:9',
    RPC_SOCKETS_PER_VISITOR: '1',
  })
  const handler = toHandler(vercelSocketRoute, () => relay.runtime)
  return { relay, handle: (headers) => handler(new Request(relay.wsUrl, { headers })) }
}

// `vercel dev` has no deadline, so this stands in for the context that the platform gives a function.
test("a client is told to move before the function's deadline, which is kept alive until then", async () => {
  const { relay, handle } = await setUp()
  const contextKey = Symbol.for('@vercel/request-context')
  const kept = []
  const server = createServer().on('upgrade', (req, socket, head) => {
    const context = {
      deadline: new Date(Date.now() + 4000).toISOString(),
      upgradeWebSocket: () => ({ req, socket, head }),
      waitUntil: (promise) => kept.push(promise),
    }
    globalThis[contextKey] = { get: () => context }
    setTimeout(() => socket.destroy(), 4000).unref()
    handle(req.headers)
  })
  later(() => delete globalThis[contextKey])
  const client = await openRaw((await listen(server)).url, withTicket(await relay.ticket()))
  expect((await client.request('eth_chainId')).result).toBe('0x7a69')
  expect(await client.closed).toBe(1012)
  expect(await Promise.all(kept)).toHaveLength(1)
})

test('where the platform cannot upgrade, it says so and frees the slot', async () => {
  const { relay, handle } = await setUp()
  const protocols = withTicket(await relay.ticket()).join(', ')
  const reply = handle({ upgrade: 'websocket', 'sec-websocket-protocol': protocols })
  expect(await refusalOf(reply)).toEqual([501, 'sockets_unsupported'])
  expect((await relay.open()).refused).toBeUndefined()
})
