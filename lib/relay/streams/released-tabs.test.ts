// A tab of an earlier release talks to this relay until it is reloaded. These tests replay what
// such tabs send, over the wire alone, and check what their code takes for granted.
import { anvil as anvilChain } from 'viem/chains'
import { describe, expect, test } from 'vitest'
import { emitter, startAnvil } from '../../../test/anvil'
import { truthOf } from '../../../test/ledger'
import { startLink } from '../../../test/link'
import { bearer, post, refusalOf } from '../../../test/net'
import { startPool } from '../../../test/pool'
import { startRelay } from '../../../test/relay'
import { httpCalls, opening, socketMessages } from '../../../test/released-tabs'
import { openRaw } from '../../../test/socket'

const fill = (text, values) => text.replace(/\$(\w+)/g, (_, name) => values[name])

async function openTab(relay) {
  const grant = await (await post(`${relay.url}/api/token`, opening.token)).json()
  expect(grant).toMatchObject({ token: expect.any(String), expiresIn: expect.any(Number) })
  const { token } = grant
  const issued = await (await post(`${relay.url}/api/ticket`, opening.ticket, bearer(token))).json()
  const socket = await openRaw(
    relay.wsUrl,
    opening.protocols.map((protocol) => fill(protocol, issued)),
  )
  expect(socket.ws.protocol).toBe('rpc-pass.v1')
  // A browser would give the tab a Blob, which it cannot parse.
  socket.ws.on('message', (_, isBinary) => expect(isBinary).toBe(false))

  async function send(name, values) {
    const text = fill(socketMessages[name], values)
    const from = socket.messages.length
    const reply = () => socket.messages.slice(from).find(({ id }) => id === JSON.parse(text).id)
    socket.ws.send(text)
    await expect.poll(reply).toBeDefined()
    // A message with `params` is taken for a notice.
    expect(reply()).not.toHaveProperty('params')
    return reply()
  }
  await send('heads')
  const logsReply = await send('logs')
  return { ...socket, token, send, logsReply, blocks: () => blocksIn(socket.messages) }
}

/** As a tab reads its socket: the logs and errors since the last head belong to the next. */
function blocksIn(messages, subscription) {
  const blocks = []
  let next = { logs: [], errors: [] }
  for (const { params } of messages) {
    if (params?.error) next.errors.push(params)
    else if (params?.result?.parentHash) {
      blocks.push({ head: params.result, ...next })
      next = { logs: [], errors: [] }
    } else if (params?.result?.topics && !params.result.removed)
      if (!subscription || params.subscription === subscription) next.logs.push(params.result)
  }
  return blocks
}

/** The node's blocks from that number on, as they should be pushed. */
async function blocksOf(anvil, from = 1) {
  const { heads, logs } = await truthOf(anvil)
  return heads.slice(from - 1).map(({ transactions, withdrawals, uncles, size, ...head }) => ({
    head,
    logs: logs.filter((log) => log.blockHash === head.hash),
  }))
}

async function setUp({ feed = 'url', app } = {}) {
  const anvil = await startAnvil()
  const pool = await startPool(anvil)
  const link = await startLink(pool.port)
  const upstreams = feed === 'ws' ? `${link.url},${link.ws}` : link.url
  const relay = await startRelay({ RPC_UPSTREAM_31337: upstreams }, { app })
  const tab = await openTab(relay)
  const caughtUp = async () => {
    const { hash } = await anvil.rpc('eth_getBlockByNumber', 'latest', false)
    await expect.poll(() => tab.blocks().at(-1)?.head.hash).toBe(hash)
  }
  return { anvil, pool, link, relay, tab, caughtUp }
}

describe.each(['url', 'ws'])("with the feed on the node's %s", (feed) => {
  test('every block has a whole header, in order, after its own logs and no others', async () => {
    const { anvil, tab, caughtUp } = await setUp({ feed })
    await anvil.emit(1)
    await caughtUp()
    await anvil.rpc('evm_setAutomine', false)
    for (const value of [2, 3]) await anvil.rpc('eth_sendTransaction', anvil.transfer(value))
    await anvil.mine(40)
    await anvil.rpc('evm_setAutomine', true)
    await anvil.emit(4, 5, 6)
    await caughtUp()
    expect(tab.blocks()).toMatchObject(await blocksOf(anvil))
    expect(tab.errors()).toEqual([])
  })

  test('a head waits for its logs, since a tab takes a head without them to have none', async () => {
    const { anvil, pool, tab, caughtUp } = await setUp({ feed })
    Object.assign(pool, { lateLogs: 300, lag: 200, lenient: true })
    await anvil.emit(1, 2, 3)
    await caughtUp()
    expect(tab.blocks()).toMatchObject(await blocksOf(anvil))
  })

  test('once a second filter is answered, no head comes without its logs', async () => {
    const { anvil, pool, tab, caughtUp } = await setUp({ feed })
    pool.delay = 30
    await anvil.emit(1, 2)
    const [reply] = await Promise.all([tab.send('secondLogs'), anvil.emit(3, 4, 5)])
    await anvil.emit(6)
    await caughtUp()
    const truth = await blocksOf(anvil)
    const before = blocksIn(tab.messages.slice(0, tab.messages.indexOf(reply))).length
    expect(blocksIn(tab.messages, reply.result).slice(before)).toMatchObject(truth.slice(before))
    expect(blocksIn(tab.messages, tab.logsReply.result)).toMatchObject(truth)

    await tab.send('unsubscribe', { subscription: reply.result })
    await anvil.emit(7)
    await caughtUp()
    expect(tab.blocks().slice(6)).toMatchObject(await blocksOf(anvil, 7))
  })

  test('after a reorg, each new block comes like any other, from the fork on', async () => {
    const { anvil, tab, caughtUp } = await setUp({ feed })
    await anvil.emit(1, 2, 3, 4)
    await caughtUp()
    await anvil.reorg(3, [
      [20, 0],
      [40, 2],
    ])
    await anvil.emit(5)
    await caughtUp()
    expect(tab.blocks().slice(4)).toMatchObject(await blocksOf(anvil, 2))
    // Any error would show as a lost link.
    expect(tab.errors()).toEqual([])
  })
})

test.each(Object.keys(httpCalls))(
  "the calls of %s get the node's own answers at the start, in a gap and in a reorg",
  async (release) => {
    const { anvil, relay, tab, caughtUp } = await setUp()
    async function replay(step) {
      const heads = step === 'start' ? [] : (await truthOf(anvil)).heads
      const hashes = Object.fromEntries(heads.map(({ hash }, i) => [`hash${i + 1}`, hash]))
      for (const { seen, body } of httpCalls[release][step]) {
        const text = fill(body, hashes)
        const headers = {
          ...bearer(tab.token),
          ...(seen && { 'rpc-pass-seen': fill(seen, hashes) }),
        }
        const { id, method, params } = JSON.parse(text)
        const reply = await (await post(relay.rpcUrl, text, headers)).json()
        expect(reply, text).toEqual({
          jsonrpc: '2.0',
          id,
          result: await anvil.rpc(method, ...params),
        })
      }
    }
    await replay('start')
    await anvil.emit(1)
    await caughtUp()
    // At once, whether or not the feed has these blocks yet.
    await anvil.emit(2, 3, 4)
    await replay('gap')
    await caughtUp()
    await anvil.reorg(2, [[30, 0]])
    await caughtUp()
    await replay('reorg')
  },
)

describe('an error notice', () => {
  /** A tab reads `data.code` without a check. */
  const errorWith = (data) => ({ code: expect.any(Number), message: expect.any(String), data })

  test('tells of an outage, after which the same subscriptions go on', async () => {
    const { anvil, link, tab, caughtUp } = await setUp()
    link.setDown(true)
    await expect
      .poll(() => tab.messages.find(({ params }) => params?.error)?.params.error)
      .toMatchObject(errorWith({ code: 'upstream_unavailable' }))
    await anvil.emit(1, 2, 3)
    link.setDown(false)
    await caughtUp()
    expect(tab.blocks()).toMatchObject(await blocksOf(anvil))
  })

  test('ends a refused filter before the first head that lacks its logs', async () => {
    const { anvil, pool, tab, caughtUp } = await setUp()
    pool.answer = ({ method, params: [filter] }) =>
      method === 'eth_getLogs' &&
      [filter.address].flat().includes(emitter) && {
        error: { code: -32602, message: 'Request blocked' },
      }
    pool.noReceipts = true
    await anvil.emit(1, 2)
    await caughtUp()
    expect(tab.blocks()).toHaveLength(2)
    expect(tab.blocks()[0].errors.at(-1)).toMatchObject({
      subscription: tab.logsReply.result,
      error: errorWith({ code: 'logs_refused' }),
    })
  })

  test('names the blocks whose logs were skipped, before their heads', async () => {
    const { anvil, pool, link, tab, caughtUp } = await setUp()
    link.setDown(true)
    await anvil.emit(1, 2, 3, 4, 5, 6)
    const pruned = (await truthOf(anvil)).heads.slice(0, 3).map(({ hash }) => hash)
    pool.answer = ({ method, params: [filter] }) =>
      method === 'eth_getLogs' &&
      (pruned.includes(filter.blockHash) || Number(filter.fromBlock) <= 3) && {
        error: { code: 4444, message: 'pruned history unavailable' },
      }
    pool.noReceipts = true
    link.setDown(false)
    await caughtUp()
    expect(tab.blocks()[0].errors.at(-1).error).toMatchObject(
      errorWith({ code: 'gap_too_large', skipped: { from: 1, to: 3 } }),
    )
    expect(tab.blocks().slice(3)).toMatchObject(await blocksOf(anvil, 4))
  })
})

test('a filter outside the list of contracts is refused by its code, and heads go on', async () => {
  const app = { chains: [anvilChain], contracts: { 31337: [{ address: `0x${'a'.repeat(40)}` }] } }
  const { anvil, tab, caughtUp } = await setUp({ app })
  expect(tab.logsReply.error.data.code).toBe('contract_not_allowed')
  await anvil.emit(1)
  await caughtUp()
})

test('a ping and a renewal are answered, and only a renewal as another visitor is refused', async () => {
  const { relay, tab } = await setUp()
  expect(await tab.send('ping')).toHaveProperty('result')
  expect(await tab.send('renew', { token: await relay.token() })).toHaveProperty('result')
  expect(await tab.send('renew', { token: await relay.tokenOf('other') })).toHaveProperty('error')
})

test('an expired token gets a 401, which is what makes a tab fetch another', async () => {
  const { relay } = await setUp()
  const { token } = await relay.runtime.tokens.sign('visitor', undefined, 1)
  const [{ body }] = httpCalls.b5a569e.start
  for (const reply of [
    post(`${relay.url}/api/ticket`, opening.ticket, bearer(token)),
    post(relay.rpcUrl, body, bearer(token)),
  ])
    expect(await refusalOf(reply)).toEqual([401, 'token_expired'])
})

test('a relay that is stopping closes with 1012, which a tab takes for no break', async () => {
  const { relay, tab } = await setUp()
  relay.runtime.sockets.drain()
  expect(await tab.closed).toBe(1012)
})
