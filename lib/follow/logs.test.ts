import { beforeEach, describe, expect, test, vi } from 'vitest'
import { range } from '../../test/client'
import { epoch, filterFor, follow, pass } from '../../test/follow'
import { exact } from '../../test/ledger'
import { refusals } from '../../test/pool'
import { parseSubscription, toParams } from '../chain/filter'

beforeEach(() => {
  vi.useFakeTimers({ now: epoch })
})

const logQueries = (pool) =>
  pool.calls.filter(({ method }) => method === 'eth_getLogs').map(({ params }) => params[0])
const topic = (n) => `0x${`${n}`.padStart(64, '0')}`

describe.each([undefined, 'zero', 'full'])('with the bloom %s', (bloom) => {
  test.each([
    ['half of the nodes 400 ms behind, answering []', { lag: 400, lenient: true }],
    ['half of them 5 s behind', { lag: 5000, lenient: true }],
    ['all of them 12 s behind, answering []', { lag: 12_000, lagShare: 1, lenient: true }],
    ['all of them 400 ms behind, with an error', { lag: 400, lagShare: 1 }],
    ['logs indexed 3 s late', { lateLogs: 3000 }],
    ['lagging nodes and no receipts', { lag: 400, lenient: true, noReceipts: true }],
    ['late logs and no receipts', { lateLogs: 500, noReceipts: true }],
  ])('%s: 60 of 60 logs', async (_, faults) => {
    const world = await follow({ faults: { ...faults, bloom } })
    await world.run(60)
    await pass(20_000)
    expect([world.logs.data.length, world.logs.score(), world.logs.errors]).toEqual([60, exact, []])
  })

  test('a range that a lagging node cuts short leaves no hole', async () => {
    const world = await follow({ faults: { bloom } })
    const blocks = world.chain.mineMany(20, [1])
    world.pool.answer = async ({ method, params: [filter] }) =>
      filter?.toBlock > filter?.fromBlock || filter?.toBlock === '0x14'
        ? world.chain.answer({ method, params: [{ ...filter, toBlock: '0xa' }] })
        : undefined
    world.push(blocks.at(-1))
    await pass()
    expect(world.logs.score()).toEqual(exact)
  })

  test.each([false, true])('an honest node (lenient: %s) gets few calls', async (lenient) => {
    const world = await follow({ faults: { bloom, lenient } })
    for (const _ of range(1, 20)) {
      await world.run(1, 2000, [1])
      await world.run(4, 2000, [2])
    }
    // Without this care, a block takes two: one to see that the node has it, and its logs.
    expect(world.pool.calls.length).toBeLessThanOrEqual(bloom ? 200 : 100)
    expect(world.logs.score()).toEqual(exact)
  })
})

test.each([
  ['none', { noReceipts: true }, 2],
  ['null', { answer: ({ method }) => method === 'eth_getBlockReceipts' && { result: null } }, 2],
])(
  'with %s for receipts, a topic in another position holds no later block up',
  async (_, faults, calls) => {
    const world = await follow({ faults, logs: false })
    const toMe = world.watch(
      parseSubscription(['logs', { ...toParams(filterFor(1)), topics: [null, topic(5)] }]),
    )
    await world.run(1, 20_000, [[1, 5, 6]])
    world.pool.calls.length = 0
    await world.run(1, 0, [[1, 5, 6]])
    await world.run(1, 0, [[1, 6, 5]])
    expect([toMe.score(), toMe.data.length, world.pool.calls.length]).toEqual([exact, 1, calls + 1])
  },
)

test('a block that was pruned meanwhile is not taken for a node with no receipts', async () => {
  const world = await follow({ faults: { bloom: 'zero', lenient: true } })
  const { hash } = world.chain.mine([2]).head
  world.pool.answer = ({ method, params }) =>
    method === 'eth_getBlockReceipts' &&
    params[0] === hash && { status: 403, error: { code: -32602, message: 'Archive plans only' } }
  await world.run(1, 5000)
  // Too late for anything but the receipts to show.
  world.pool.lateLogs = 3000
  await world.run(3, 5000)
  expect([world.logs.data.length, world.logs.score(), world.logs.errors]).toEqual([4, exact, []])
})

test('logs that are slow to come hold up only the heads that wait for them', async () => {
  const world = await follow({ faults: { lateLogs: 3000, noReceipts: true } })
  const order = []
  const onData = (data) => order.push(data.topics ? 'log' : 'head')
  world.watch(undefined, { group: order, onData })
  world.watch(filterFor(1), { group: order, onData })
  await world.run(2, 0)
  expect([world.numbers(), order]).toEqual([[1, 2], []])
  await pass()
  expect(order).toEqual(['log', 'head', 'log', 'head'])
})

test('a new filter starts where the heads are, once the logs have come that far', async () => {
  const world = await follow({ faults: { lateLogs: 3000, noReceipts: true } })
  await world.run(2, 0, [1, 2])
  const onStart = vi.fn()
  const late = world.watch(filterFor(2), { onStart })
  await world.run(2, 0, [1, 2])
  expect(onStart).not.toHaveBeenCalled()
  await pass()
  expect([onStart.mock.calls.length, late.score(), late.data.length]).toEqual([1, exact, 2])
})

describe('what the node allows is found out and remembered', () => {
  test.each([
    [400, 1],
    [413, 1],
    [200, 5],
    ['unworded', 5],
  ])('a cap of five blocks, refused as %s', async (rangeAs, most) => {
    const world = await follow({ faults: { maxRange: 5, rangeAs } })
    world.push(world.chain.mineMany(200, [1]).at(-1))
    await pass()
    expect(world.logs.score()).toEqual(exact)
    const refused = logQueries(world.pool).filter((query) => query.toBlock - query.fromBlock >= 5)
    expect(refused.length).toBeLessThanOrEqual(most)
  })

  test.each([
    ['twenty filters', () => range(2, 21).map((id) => filterFor(id))],
    ['one filter of twenty', () => [filterFor(...range(2, 21))]],
  ])('a cap of nine addresses, with %s', async (_, filters) => {
    const world = await follow({ faults: { maxAddresses: 9 }, logs: false })
    const watched = filters().map((filter) => world.watch(filter))
    await world.run(1, 1000, [2, 21])
    world.pool.calls.length = 0
    await world.run(10, 1000, [2, 21])
    expect(world.pool.calls).toHaveLength(40)
    for (const { score, errors } of watched) expect([score(), errors]).toEqual([exact, []])
  })

  test('a filter with no address is reported, a stretch at a time, and holds up no other', async () => {
    const world = await follow({ faults: { needsAddress: true } })
    const greedy = world.watch(parseSubscription(['logs', {}]))
    await world.run(2, 1000)
    world.pool.calls.length = 0
    await world.run(40, 1000)
    expect(world.pool.calls).toHaveLength(40)
    await pass(30_000)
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
  expect(logQueries(world.pool).map(({ blockHash, ...rest }) => rest)).toEqual([
    { address: [...filterFor(1).address] },
    { topics: [[topic(7), topic(8)]] },
    { topics: [null, [topic(9)]] },
  ])
  expect([world.logs, ...watched].map(({ data }) => data.length)).toEqual([1, 1, 1, 1])
})

test.each([
  ['an error', refusals.internal, 20_000, []],
  ['an error', refusals.internal, 50_000, ['logs_refused']],
  ['a rate limit', refusals.tooMany, 100_000, []],
  ['a rate limit', refusals.tooMany, 150_000, ['logs_refused']],
])('a node that gives blocks, and %s for logs (%#)', async (_, refusal, ms, errors) => {
  const world = await follow()
  world.pool.answer = ({ method }) => method === 'eth_getLogs' && refusal
  await world.run(1, 5000)
  expect([world.numbers(), world.stuck.logs?.message]).toEqual([[1], expect.any(String)])
  await pass(ms - 5000)
  world.pool.answer = undefined
  await world.run(1, 60_000)
  expect([world.logs.errors, world.stuck.logs]).toEqual([errors, undefined])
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
