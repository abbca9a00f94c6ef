import { createServer } from 'node:http'
import { keccak256 } from 'viem'
import { describe, expect, test, vi } from 'vitest'
import { WebSocketServer } from 'ws'
import { startAnvil } from '../../../test/anvil'
import { range } from '../../../test/client'
import { takeClock } from '../../../test/clock'
import { call, listen, refusalOf } from '../../../test/net'
import { gate, startNode } from '../../../test/node'
import { startRelay } from '../../../test/relay'
import { hangUp, startTwoNodes } from '../../../test/two-nodes'

describe('failover', () => {
  test.each([
    ['a 503', () => new Response('', { status: 503 })],
    [
      'a 429 with a wait',
      () => new Response('', { status: 429, headers: { 'retry-after': '60' } }),
    ],
    ['a page of HTML', () => new Response('<html>')],
    ['a hang-up', hangUp],
    ['silence', () => gate()],
  ])('%s moves calls to the next node until the cool-down is over', async (_, answer) => {
    const { first, second, relay } = await startTwoNodes({}, { timeout: 1500 })
    first.answer = answer
    const ask = async () => expect((await relay.call('eth_syncing')).result).toBe(false)
    const counts = () => [first.count('eth_syncing'), second.count('eth_syncing')]
    await ask()
    await expect.poll(relay.health).toMatchObject({ status: 'degraded' })
    await ask().then(ask)
    expect(counts()).toEqual([1, 3])
    first.answer = undefined
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31_000 })
    await ask()
    expect(counts()).toEqual([2, 3])
  })

  test.each([200, 400, 500])(
    "a node's own error, with status %i, is the answer",
    async (status) => {
      const { first, second, relay } = await startTwoNodes()
      const error = { code: 3, message: 'execution reverted', data: '0x2a' }
      first.answer = () => Response.json({ jsonrpc: '2.0', id: 1, error }, { status })
      expect([(await relay.call('eth_call', {})).error, second.calls]).toEqual([error, []])
    },
  )

  test('on a socket upstream, one slow call fails no other', async () => {
    const pass = takeClock()
    const server = createServer()
    const { port } = await listen(server)
    const slowOneFailed = gate()
    const arrived = { eth_getLogs: gate(), eth_syncing: gate() }
    new WebSocketServer({ server }).on('connection', (ws) =>
      ws.on('message', async (data) => {
        const { id, method } = JSON.parse(data)
        arrived[method]?.open()
        if (method === 'eth_chainId') ws.send(JSON.stringify({ id, result: '0x7a69' }))
        else if (method === 'eth_blockNumber') ws.send(JSON.stringify({ id, result: '0x0' }))
        else if (method !== 'eth_getLogs')
          ws.send(JSON.stringify({ id, result: await slowOneFailed }))
      }),
    )
    const relay = await startRelay(
      { RPC_UPSTREAM_31337: `ws://127.0.0.1:${port}` },
      { timing: { timeout: 30_000 } },
    )
    const slow = relay
      .call('eth_getLogs', {})
      .then(({ error }) => slowOneFailed.open(error.data.code))
    await arrived.eth_getLogs
    await pass(20_000)
    const other = relay.call('eth_syncing')
    await arrived.eth_syncing
    await pass(10_000)
    expect((await other).result).toBe('upstream_unavailable')
    await slow
  })

  test('a user name and password in the URL become basic authentication', async () => {
    const node = await startNode(await startAnvil())
    await (await startRelay({ RPC_UPSTREAM_31337: node.url.replace('//', '//me:p%40ss@') })).call(
      'eth_blockNumber',
    )
    expect(node.calls[0].headers.get('authorization')).toBe(`Basic ${btoa('me:p@ss')}`)
  })
})

describe('a transaction whose first answer is lost', () => {
  test.each([true, false])('is reported sent (mined at once: %s)', async (automine) => {
    const { anvil, first, second, relay, sign, untilMined } = await startTwoNodes()
    await anvil.rpc('evm_setAutomine', automine)
    const raw = await sign()
    first.answer = (_, forward) =>
      forward()
        .then(() => automine && untilMined(raw))
        .then(hangUp)
    expect(await relay.call('eth_sendRawTransaction', raw)).toEqual({
      jsonrpc: '2.0',
      id: 1,
      result: keccak256(raw),
    })
    expect(second.count('eth_sendRawTransaction')).toBe(1)
  })

  test('is reported unknown, with its hash, when no node can say', async () => {
    const { first, second, relay, sign } = await startTwoNodes()
    first.answer = hangUp
    second.answer = ({ method }) =>
      method === 'eth_sendRawTransaction'
        ? { error: { code: -32003, message: 'nonce too low' } }
        : { result: null }
    const raw = await sign()
    const { error } = await relay.call('eth_sendRawTransaction', raw)
    expect([error.data.code, error.message]).toEqual([
      'outcome_unknown',
      expect.stringContaining(keccak256(raw)),
    ])
  })

  test('still fails if it is bad in itself', async () => {
    const { first, relay, sign } = await startTwoNodes()
    first.answer = hangUp
    expect(
      (await relay.call('eth_sendRawTransaction', await sign({ gas: '0x1' }))).error.message,
    ).toMatch(/gas too low/)
  })

  test('is not repeated if it is an extra method, which might act twice', async () => {
    const { first, second, relay } = await startTwoNodes({ RPC_EXTRA_METHODS: 'anvil_mine' })
    first.answer = hangUp
    expect([await refusalOf(relay.send(call('anvil_mine'))), second.calls]).toEqual([
      [504, 'outcome_unknown'],
      [],
    ])
  })
})

describe('sharing', () => {
  /** Sends 20 identical calls while the node holds its answers back, and counts what it got. */
  async function together({ first, relay }, method, params, answer) {
    const held = gate()
    const token = await relay.token()
    first.calls.length = 0
    first.answer = () => held.then(answer)
    const reply = relay.send(
      range(1, 20).map((id) => call(method, params, id)),
      token,
    )
    await expect.poll(() => first.calls.length).toBeGreaterThan(0)
    held.open()
    const replies = await (await reply).json()
    expect(replies.map(({ id }) => id)).toEqual(range(1, 20))
    return first.calls.length
  }

  test('identical reads are answered together, each under its own id', async () => {
    expect(await together(await startTwoNodes(), 'eth_gasPrice', [])).toBe(2)
  })

  test('sends, nonces, pending state, errors and nulls are never shared', async () => {
    const world = await startTwoNodes()
    const { account } = world.anvil
    for (const [method, params, answer] of [
      ['eth_sendRawTransaction', ['0x00'], () => ({ result: '0x1' })],
      ['eth_getTransactionCount', [account, 'latest']],
      ['eth_getBalance', [account, 'pending']],
      ['eth_getBlockByNumber', ['0x99', false]],
      ['eth_gasPrice', [], () => ({ error: { code: 3, message: 'execution reverted' } })],
    ])
      expect([method, await together(world, method, params, answer)]).toEqual([method, 20])
  })

  test('a caller who has seen a block never gets the answer of a request that left before it', async () => {
    const { anvil, first, relay } = await startTwoNodes()
    const [read, held] = [gate(), gate()]
    first.answer = async (_, forward) => {
      const reply = await forward()
      first.answer = undefined
      read.open()
      return held.then(() => reply)
    }
    const early = relay.call('eth_blockNumber')
    await read
    // The relay knows nothing of this block: the caller may have it from a wallet or another instance.
    await anvil.mine()
    expect((await relay.call('eth_blockNumber')).result).toBe('0x1')
    held.open()
    expect((await early).result).toBe('0x0')
    expect((await relay.call('eth_blockNumber')).result).toBe('0x1')
  })

  test('after its own receipt, a client reads its own write, among many identical reads', async () => {
    const { anvil, relay, sign } = await startTwoNodes({ RPC_CALLS_PER_MINUTE: '1000000' })
    const token = await relay.token()
    const ask = async (method, ...params) =>
      (await (await relay.send(call(method, params), token)).json()).result
    const to = `0x${'7'.repeat(40)}`
    let done = false
    const noise = range(1, 4).map(async () => {
      for (let i = 0; i < 2000 && !done; i++) await ask('eth_getBalance', to, 'latest')
    })
    for (const sent of range(1, 10)) {
      const hash = await ask('eth_sendRawTransaction', await sign({ to, value: '0x1' }))
      await expect.poll(() => ask('eth_getTransactionReceipt', hash)).not.toBeNull()
      expect(Number(await ask('eth_getBalance', to, 'latest'))).toBe(sent)
    }
    done = true
    await Promise.all(noise)
    expect(await anvil.height()).toBe(10)
  })

  test('only what is addressed by block hash is remembered', async () => {
    const { anvil, first, relay } = await startTwoNodes()
    await anvil.emit(1)
    const { hash } = await anvil.rpc('eth_getBlockByNumber', '0x1', false)
    for (const [expected, method, ...params] of [
      [0, 'eth_chainId'],
      [1, 'eth_getBlockByHash', hash, false],
      [1, 'eth_getLogs', { blockHash: hash }],
      [1, 'eth_getBalance', anvil.account, { blockHash: hash }],
      [2, 'eth_getBalance', anvil.account, { blockHash: hash, requireCanonical: true }],
      [2, 'eth_getBlockByHash', `0x${'1'.repeat(64)}`, false],
      [2, 'eth_getBlockByNumber', '0x1', false],
      [2, 'eth_getStorageAt', anvil.account, hash, 'latest'],
      [2, 'eth_call', { to: anvil.account, data: hash, blockHash: hash }, 'latest'],
    ]) {
      first.calls.length = 0
      expect(await relay.call(method, ...params)).toEqual(await relay.call(method, ...params))
      expect([method, params, first.calls.length]).toEqual([method, params, expected])
    }
  })
})

test('calls that overlap are not refused while the day has plenty left', async () => {
  const { anvil, relay } = await startTwoNodes({ RPC_UPSTREAM_CALLS_PER_DAY: '50000' })
  const nonce = call('eth_getTransactionCount', [anvil.account, 'latest'])
  for (const period of range(2, 9)) {
    const replies = await (
      await relay.send(range(1, 60).map((i) => (i % period ? call('eth_chainId') : nonce)))
    ).json()
    expect(replies.filter(({ error }) => error)).toEqual([])
  }
})

test("the daily ceiling counts every upstream call, the feed's too, and resets at midnight UTC", async () => {
  const midnight = Math.ceil(Date.now() / 86_400_000) * 86_400_000
  vi.useFakeTimers({ toFake: ['Date'], now: midnight - 60_000 })
  const { first, second, relay } = await startTwoNodes({
    RPC_UPSTREAM_CALLS_PER_DAY: '20',
    RPC_DAILY_PERCENT_PER_VISITOR: '100',
  })
  await Promise.all(range(1, 5).map(() => relay.call('eth_syncing')))
  const socket = await relay.open()
  await socket.request('eth_subscribe', 'newHeads')
  await expect.poll(socket.errors).toEqual(['daily_limit'])
  socket.ws.close()
  await socket.closed
  // Each try of `expect.poll` has moved the clock.
  vi.setSystemTime(midnight - 30_000)
  const response = await relay.send(call('eth_syncing'))
  expect([await refusalOf(response), response.headers.get('retry-after')]).toEqual([
    [429, 'daily_limit'],
    '30',
  ])
  expect([first, second].reduce((sum, node) => sum + node.calls.length + node.identified, 0)).toBe(
    20,
  )
  vi.setSystemTime(midnight)
  expect((await relay.call('eth_syncing')).result).toBe(false)
})
