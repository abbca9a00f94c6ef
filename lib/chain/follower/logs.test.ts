import { beforeEach, describe, expect, test, vi } from 'vitest'
import { range } from '../../../test/client'
import { epoch, filterFor, follow, pass } from '../../../test/follow'
import { exact } from '../../../test/ledger'
import { refusals } from '../../../test/pool'
import { parseSubscription } from '../filter'

beforeEach(() => {
  vi.useFakeTimers({ now: epoch })
})

const logQueries = (pool) =>
  pool.calls.filter(({ method }) => method === 'eth_getLogs').map(({ params }) => params[0])
const topic = (n) => `0x${`${n}`.padStart(64, '0')}`

test.each([
  ['half of the nodes 400 ms behind, answering []', { lag: 400, lenient: true }],
  ['half of them 5 s behind', { lag: 5000, lenient: true }],
  ['all of them 12 s behind, answering []', { lag: 12_000, lagShare: 1, lenient: true }],
  ['all of them 400 ms behind, with an error', { lag: 400, lagShare: 1 }],
  ['logs indexed 3 s late', { lateLogs: 3000 }],
  ['logs indexed 3 s late, under a cap of ten blocks', { lateLogs: 3000, maxRange: 10 }],
])('%s: 60 of 60 logs', async (_, faults) => {
  const world = await follow({ faults })
  await world.run(60)
  await pass(30_000)
  expect([world.logs.data.length, world.logs.score(), world.logs.errors]).toEqual([60, exact, []])
})

test('a log is found when it is indexed late and no block follows', async () => {
  const world = await follow({ faults: { lateLogs: 3000 } })
  await world.run(1, 8000)
  expect(world.logs.score()).toEqual(exact)
})

test.each(['a reorg', 'a move to another instance'])(
  'a busy filter goes on after %s, when the logs in doubt take several capped ranges',
  async (event) => {
    const world = await follow({ faults: { maxRange: 3 }, heads: false })
    const busy = Array(600).fill(1)
    await world.run(12, 100, busy)
    if (event === 'a reorg') world.chain.undo(12)
    else world.restart()
    world.chain.mineMany(12, busy)
    await world.run(1, 60_000)
    expect([world.logs.score(), world.logs.errors]).toEqual([exact, []])
  },
)

test('a node that stalls while its socket pushes on is named as the cause within ten seconds', async () => {
  const world = await follow({ faults: { lenient: true } })
  await world.run(2, 2000)
  world.pool.stalledAt = world.chain.height()
  await world.run(4, 2000)
  expect(world.logs.tab.trouble?.message).toContain('has not given the logs of block 3')
})

test('a chain that stands still is left alone once its last block has settled', async () => {
  const world = await follow()
  await world.run(1, 20_000, [2])
  world.pool.calls.length = 0
  await pass(120_000)
  expect(world.pool.count('eth_getLogs')).toBe(0)
})

test('a pushed block with a log costs one call, and an empty one a look at the height too', async () => {
  const world = await follow({ blockTime: 2000, heads: false })
  await world.run(3, 2000, [2])
  world.pool.calls.length = 0
  for (const _ of range(1, 10))
    for (const emitters of [[1], [2]]) await world.run(1, 2000, emitters)
  expect(['eth_getLogs', 'eth_blockNumber'].map(world.pool.count)).toEqual([20, 10])
})

describe("a block's logs come before its head", () => {
  /** A node that cuts a range short, as older geth does, but refuses a hash that it does not know. */
  const cutsRanges = (pool) => {
    pool.answer = ({ params: [filter] }) => {
      pool.lenient = !filter?.blockHash
    }
  }

  test.each([
    ['at once, on a node that refuses a range beyond its head', () => {}, 0],
    ['by hash, on one that cuts it short', cutsRanges, 0],
    [
      'once they have settled, on one that refuses nothing',
      (pool) => Object.assign(pool, { lenient: true }),
      12_500,
    ],
  ])('%s', async (_, prepare, wait) => {
    const world = await follow({ heads: false, logs: false })
    prepare(world.pool)
    const [tab, order] = [world.openTab(), []]
    const onData = (data) => order.push(data.topics ? 'log' : Number(data.number))
    world.watch(undefined, { tab, onData })
    world.watch(filterFor(1), { tab, onData })
    await world.run(1, 100, [2])
    expect(order).toEqual(wait ? [] : [1])
    await pass(wait)
    expect(order).toEqual([1])
    Object.assign(world.pool, { lag: 3000, lagShare: 1 })
    await world.run(2, 100, [1])
    await pass(6000)
    expect(order).toEqual([1, 'log', 2, 'log', 3])
  })

  test("and hold up no other tab's heads", async () => {
    const world = await follow({ faults: { lenient: true } })
    await world.run(2, 100, [2])
    expect(world.numbers()).toEqual([1, 2])
  })
})

test('logs from a node on another fork than the heads are never delivered', async () => {
  const world = await follow()
  await world.run(2, 15_000)
  world.chain.mine([1])
  Object.assign(world.pool, {
    fork: world.chain.snapshot().answer,
    forkMethod: 'eth_getLogs',
    forkShare: 1,
  })
  world.chain.undo(1)
  await world.run(1, 4000)
  world.pool.fork = undefined
  await pass(5000)
  expect([world.logs.data.length, world.logs.score()]).toEqual([3, exact])
})

test("a new filter starts where its tab's heads are", async () => {
  const world = await follow()
  await world.run(2, 100, [1, 2])
  const late = world.watch(filterFor(2), { tab: world.heads.tab })
  await world.run(2, 100, [1, 2])
  expect([late.score(), late.data.length]).toEqual([exact, 2])
})

describe('what the node allows is found out and remembered', () => {
  test.each([
    [400, 2],
    [413, 2],
    [200, 9],
    ['unworded', 9],
  ])('a cap of five blocks, refused as %s', async (rangeAs, most) => {
    const world = await follow({ faults: { maxRange: 5, rangeAs } })
    world.push(world.chain.mineMany(200, [1]).at(-1))
    await pass()
    expect(world.logs.score()).toEqual(exact)
    const refused = logQueries(world.pool).filter((query) => query.toBlock - query.fromBlock >= 5)
    expect(refused.length).toBeLessThanOrEqual(most)
  })

  test('a span that the node names for one filter is taken at once', async () => {
    const world = await follow()
    const isTooLarge = ({ address, fromBlock, toBlock } = {}) =>
      filterFor(1).address.has(address?.[0]) && toBlock - fromBlock >= 5
    const message = 'query returned more than 10000 results. Try with this block range [0x1, 0x5].'
    world.pool.answer = ({ params }) =>
      isTooLarge(params[0]) && { error: { code: -32005, message } }
    world.push(world.chain.mineMany(200, [1]).at(-1))
    await pass()
    expect(world.logs.score()).toEqual(exact)
    expect(logQueries(world.pool).filter(isTooLarge)).toHaveLength(1)
  })

  test.each([
    ['twenty filters', () => range(2, 21).map((id) => filterFor(id)), 3],
    ['one filter of twenty', () => [filterFor(...range(2, 21))], 8],
  ])('a cap of nine addresses, with %s', async (_, filters, calls) => {
    const world = await follow({ faults: { maxAddresses: 9 }, logs: false })
    const watched = filters().map((filter) => world.watch(filter))
    await world.run(2, 1000, [2, 21])
    world.pool.calls.length = 0
    await world.run(10, 1000, [2, 21])
    expect(world.pool.count('eth_getLogs')).toBe(10 * calls)
    for (const { score, errors } of watched) expect([score(), errors]).toEqual([exact, []])
  })

  test('a filter with no address is reported, a stretch at a time, and holds up no other', async () => {
    const world = await follow({ faults: { needsAddress: true } })
    const greedy = world.watch(parseSubscription(['logs', {}]))
    await world.run(15, 1000)
    greedy.tab.paid.length = 0
    await world.run(27, 1000)
    expect(greedy.tab.paid.length).toBeLessThan(6)
    await pass(45_000)
    expect([world.logs.score(), world.logs.errors]).toEqual([exact, []])
    expect(greedy.errors).toEqual(Array(3).fill('logs_refused'))
    expect(greedy.score()).toEqual({ ...exact, reported: 42 })
  })

  test('one block with too many logs for a filter costs it only that block', async () => {
    const world = await follow({ faults: { maxResults: 3 } })
    const other = world.watch(filterFor(2))
    await world.run(1, 1000, [1, 1, 1, 1, 2])
    await world.run(2, 1000, [1, 2])
    expect([world.logs.skipped(), world.logs.data.length]).toEqual([[{ from: 1, to: 1 }], 2])
    expect([other.score(), other.errors]).toEqual([exact, []])
  })
})

test('filters of different shapes get a narrow query each', async () => {
  const world = await follow()
  const watched = [[topic(7)], [topic(8)], [null, topic(9)]].map((topics) =>
    world.watch(parseSubscription(['logs', { topics }])),
  )
  await world.run(1, 1000, [
    [1, 7],
    [2, 8, 9],
    [3, 5],
  ])
  await world.run(1, 100, [4])
  world.pool.calls.length = 0
  await world.run(1, 100)
  expect(logQueries(world.pool).map(({ fromBlock, toBlock, ...rest }) => rest)).toEqual([
    { address: [...filterFor(1).address] },
    { topics: [[topic(7), topic(8)]] },
    { topics: [null, [topic(9)]] },
  ])
  expect([world.logs, ...watched].map(({ data }) => data.length)).toEqual([2, 1, 1, 1])
})

test.each([
  ['an error', refusals.internal, 20_000, []],
  ['an error', refusals.internal, 50_000, ['logs_refused']],
  ['a rate limit', refusals.tooMany, 600_000, []],
])('a node that gives blocks, and %s for logs (%#)', async (_, refusal, ms, errors) => {
  const world = await follow()
  world.pool.answer = ({ method }) => method === 'eth_getLogs' && refusal
  await world.run(1, 5000)
  expect([world.numbers(), world.logs.tab.trouble.message]).toEqual([[1], expect.any(String)])
  await pass(ms - 5000)
  world.pool.answer = undefined
  await world.run(1, 60_000)
  expect([world.logs.errors, world.logs.tab.trouble]).toEqual([errors, undefined])
  expect(world.logs.score()).toEqual({ ...exact, reported: errors.length })
})

test('a node that never gives logs: every block is reported within a minute or so', async () => {
  const world = await follow()
  world.pool.answer = ({ method }) => method === 'eth_getLogs' && refusals.internal
  await world.run(200, 1000)
  expect(world.logs.skipped().at(-1).to).toBeGreaterThan(200 - 40)
  expect(world.logs.errors.length).toBeLessThan(8)
  await pass(70_000)
  expect(world.logs.score()).toEqual({ ...exact, reported: 200 })
})
