import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { emitter, startAnvil } from '../../../test/anvil'
import { range } from '../../../test/client'
import { claimsOf } from '../../../test/keys'
import { bearer, call, refusalOf } from '../../../test/net'
import { startNode } from '../../../test/node'
import { startRelay } from '../../../test/relay'
import { openRaw, withTicket } from '../../../test/socket'

async function setUp(env, options) {
  const anvil = await startAnvil()
  const node = await startNode(anvil)
  const relay = await startRelay(
    { RPC_UPSTREAM_31337: node.url, RPC_UPSTREAM_1: node.url, ...env },
    options,
  )
  const refusal = async (...args) => (await openRaw(relay.wsUrl, ...args)).refused
  return { anvil, node, relay, refusal }
}

test('a ticket opens a socket that subscribes and calls, and only the marker is echoed', async () => {
  const { anvil, relay } = await setUp()
  const socket = await relay.open()
  expect(socket.ws.protocol).toBe('rpc-pass.v1')
  const { result: heads } = await socket.request('eth_subscribe', 'newHeads')
  await socket.request('eth_subscribe', 'logs', { address: emitter })
  await anvil.emit(1)
  // A block's logs come before its head, which has no transaction list.
  await expect
    .poll(socket.results)
    .toMatchObject([{ address: emitter, removed: false }, { number: '0x1' }])
  expect(socket.results()[1]).not.toHaveProperty('transactions')
  expect((await socket.request('eth_blockNumber')).result).toBe('0x1')
  expect((await socket.request('anvil_mine')).error.code).toBe(-32601)
  expect((await socket.request('eth_subscribe', 'newPendingTransactions')).error.code).toBe(-32602)
  expect((await socket.request('eth_unsubscribe', heads)).result).toBe(true)
  expect((await socket.request('eth_unsubscribe', heads)).result).toBe(false)
})

test('outside a browser, a bearer header will do', async () => {
  const { relay } = await setUp()
  const socket = await openRaw(relay.wsUrl, [], { headers: bearer(await relay.token()) })
  expect((await socket.request('eth_chainId')).result).toBe('0x7a69')
})

test('a bad handshake is refused before the upgrade, with a status and a code', async () => {
  const { relay, refusal } = await setUp({ RPC_ALLOWED_ORIGINS: 'https://friend.test' })
  const token = await relay.token()
  const ticket = await relay.ticket(token, { origin: relay.url })
  const own = { origin: relay.url }
  expect(await refusal()).toEqual([401, 'token_missing'])
  expect(await refusal(withTicket(token))).toEqual([401, 'ticket_invalid'])
  expect(await refusal([], { headers: bearer(ticket) })).toEqual([401, 'token_invalid'])
  expect(await refusal(withTicket(ticket).reverse(), own)).toEqual([400, 'invalid_handshake'])
  expect(await refusal(withTicket(await relay.ticket(token, {}, 1)))).toEqual([
    401,
    'ticket_invalid',
  ])
  expect(await refusal(withTicket(ticket), { origin: 'https://friend.test' })).toEqual([
    401,
    'ticket_invalid',
  ])
  expect(await refusal(withTicket(ticket), { origin: 'https://other.test' })).toEqual([
    403,
    'origin_forbidden',
  ])
  expect((await openRaw(`${relay.wsUrl}?ticket=${ticket}&token=${token}`)).refused).toEqual([
    401,
    'token_missing',
  ])
  expect(await refusalOf(relay.send(call('eth_chainId'), ticket))).toEqual([401, 'token_invalid'])
  // None of those used it up.
  expect(await refusal(withTicket(ticket), own)).toBeUndefined()
  expect(await refusal(withTicket(ticket), own)).toEqual([401, 'ticket_used'])

  const late = await relay.ticket(token)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31_000 })
  expect(await refusal(withTicket(late))).toEqual([401, 'ticket_expired'])
})

test('a socket closes with its token, unless it is renewed by the same visitor', async () => {
  const { relay } = await setUp({ RPC_JWT_TTL_SECONDS: '5' })
  const token = await relay.token()
  const [left, renewed] = [await relay.open(token), await relay.open(token)]
  const { sub, iat } = claimsOf(token)
  const sign = async (visitor) =>
    (await relay.runtime.tokens.sign(visitor, undefined, iat + 60)).token
  for (const bad of [await sign('someone else'), `${token}x`])
    expect((await left.request('rpcpass_renew', bad)).error.data.code).toBe('token_invalid')
  expect(
    (await renewed.request('rpcpass_renew', await sign(sub))).result.expiresIn,
  ).toBeGreaterThan(55)
  expect(await left.closed).toBe(4401)
  expect((await renewed.request('rpcpass_ping')).result).toBe(true)
})

test('junk gets an error, a large message ends the socket, and the relay lives on', async () => {
  const { relay } = await setUp()
  const socket = await relay.open()
  const junk = [
    '{',
    Buffer.from([0xff, 0]),
    '['.repeat(100),
    JSON.stringify(call('rpcpass_renew', {})),
  ]
  for (const message of junk) socket.ws.send(message)
  await expect
    .poll(() => socket.messages.map(({ error }) => error.data.code))
    .toEqual(['parse_error', 'parse_error', 'too_large', 'invalid_params'])
  socket.ws.send(' '.repeat(256 * 1024 + 1))
  expect(await socket.closed).toBe(1009)
  expect((await (await relay.open()).request('rpcpass_ping')).result).toBe(true)
})

test('a slow reader is dropped', async () => {
  const { node, relay } = await setUp()
  node.answer = () => ({ result: 'a'.repeat(2 ** 20) })
  const socket = await relay.open()
  await socket.request('eth_chainId')
  socket.ws.pause()
  for (const id of range(1, 30)) socket.ws.send(JSON.stringify(call('eth_syncing', [], id)))
  await expect.poll(() => node.count('eth_syncing')).toBe(30)
  await relay.call('eth_syncing')
  await sleep(500)
  socket.ws.resume()
  expect(await socket.closed).toBe(1013)
})

test('a socket holds 32 subscriptions, even when they are asked for at once', async () => {
  const { relay } = await setUp()
  const socket = await relay.open()
  const replies = await Promise.all(
    range(1, 40).map(() => socket.request('eth_subscribe', 'newHeads')),
  )
  expect(replies.flatMap(({ error }) => error?.data.code ?? [])).toEqual(
    Array(8).fill('too_many_subscriptions'),
  )
  socket.ws.terminate()
  await expect.poll(() => relay.gauge('subscriptions')).toBe(0)
})

test("a visitor's sockets are counted across tokens, and a closed one frees its place", async () => {
  const { relay } = await setUp({ RPC_SOCKETS_PER_VISITOR: '2' })
  const [first] = [await relay.open(), await relay.open()]
  expect((await relay.open()).refused).toEqual([429, 'too_many_sockets'])
  first.ws.close()
  await expect.poll(() => relay.gauge('sockets')).toBe(1)
  expect((await relay.open()).refused).toBeUndefined()
})
