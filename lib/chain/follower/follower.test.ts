import { beforeEach, describe, expect, test, vi } from 'vitest'
import { range } from '../../../test/client'
import { epoch, filterFor, follow, pass } from '../../../test/follow'
import { exact } from '../../../test/ledger'
import { refusals } from '../../../test/pool'
import { hex } from '../../../test/synthetic-chain'

beforeEach(() => {
  vi.useFakeTimers({ now: epoch })
})

const expectExact = ({ heads, logs }) => {
  expect([heads.score(), logs.score()]).toEqual([exact, exact])
  expect([heads.errors, logs.errors]).toEqual([[], []])
}

test('101 and 102 together, then 104, come out as 101 to 104', async () => {
  const { chain, push, numbers } = await follow({ start: 100 })
  const [a, b, , d] = chain.mineMany(4)
  for (const block of [a, b, d]) push(block)
  await pass()
  expect(numbers()).toEqual([101, 102, 103, 104])
})

test('heads from a node that lags are ignored', async () => {
  const { chain, push, numbers, heads } = await follow({ start: 300 })
  for (const block of [chain.blocks[3], chain.blocks[298], chain.mine()]) push(block)
  await pass()
  expect([numbers(), heads.errors]).toEqual([[301], []])
})

test.each([500, 9e9])(
  'one head with the absurd number %i does not derail the stream',
  async (n) => {
    const { chain, push, numbers, heads } = await follow()
    push({ head: { number: hex(n), hash: '0xbad', parentHash: '0xbad0', timestamp: hex(9e9) } })
    push(chain.mine())
    await pass()
    expect([numbers(), heads.errors]).toEqual([[1], []])
  },
)

test('a late watcher is not told to undo logs that it never saw', async () => {
  const { chain, push, watch, logs } = await follow()
  push(chain.mine([1]))
  await pass()
  const late = watch(filterFor(1))
  chain.undo(1)
  push(chain.mineMany(2, []).at(-1))
  await pass()
  expect([logs.data.length, late.data.length]).toEqual([2, 0])
})

test('an orphan that a slow node still calls its head undoes nothing', async () => {
  const world = await follow()
  await world.run(2)
  const [orphan] = world.chain.undo(1)
  await world.run(2)
  world.pool.answer = ({ params }) => params[0] === '0x2' && { result: orphan.head }
  world.push({ head: orphan.head })
  await pass()
  expect(world.numbers()).toEqual([1, 2, 2, 3])
  expectExact(world)
})

describe('odd chains', () => {
  test.each([
    ['one wrong parent hash', { wrongParents: [5] }],
    ['every parent hash wrong', { wrongParents: range(1, 40) }],
    ['parent hashes of zero', { wrongParents: 'zero' }],
    ['one log index for all', { sameLogIndex: true }],
    ['other hashes in logs', { otherHashes: 'logs' }],
    ['no logs by hash', { noHashes: true }],
  ])('%s: each head and log once, through a gap and a reorg', async (_, faults) => {
    const world = await follow({ faults })
    await world.run(10, 1000, [1, 2, 1])
    world.chain.mineMany(10, [1])
    await world.run(2, 5000)
    world.chain.undo(3)
    await world.run(5, 1000)
    await pass(5000)
    expectExact(world)
  })

  test('heads pushed under other hashes than the node serves come once each', async () => {
    const world = await follow({ faults: { otherHashes: 'heads' } })
    await world.run(10, 200)
    await pass()
    expect([world.numbers(), world.logs.score()]).toEqual([range(1, 10), exact])
  })

  test.each([false, true])('a skipped number holds nothing up (in a gap: %s)', async (inGap) => {
    const world = await follow({ faults: { skipped: [3] } })
    world.chain.mineMany(inGap ? 2 : 0, [1])
    await world.run(inGap ? 0 : 2)
    world.chain.skip()
    world.chain.mineMany(inGap ? 2 : 0, [1])
    await world.run(1)
    expectExact(world)
  })

  test('a block that the node will not give is reported once, and its logs still come', async () => {
    const world = await follow({ faults: { skipped: [3] } })
    await world.run(5)
    await pass(15_000)
    expect([world.numbers(), world.heads.skipped()]).toEqual([[1, 2, 4, 5], [{ from: 3, to: 3 }]])
    expect([world.logs.score(), world.logs.errors]).toEqual([exact, []])
  })

  test('a block that never comes is waited for, shown as stuck, and then reported', async () => {
    const world = await follow()
    world.pool.answer = ({ params }) => params[0] === '0x2' && { result: null }
    world.push(world.chain.mineMany(4).at(-1))
    await pass(9000)
    expect([world.numbers(), world.heads.tab.trouble.message]).toEqual([
      [1],
      expect.stringContaining('2'),
    ])
    await pass(3000)
    expect([world.numbers(), world.heads.errors]).toEqual([[1, 3, 4], ['gap_too_large']])
    expect(world.heads.tab.trouble).toBeUndefined()
  })

  test('a chain that restarts below the start of a young stream says so too', async () => {
    const world = await follow({ start: 20 })
    await world.run(2)
    world.chain.undo(1000)
    world.chain.mineMany(2, [1])
    await world.run(1)
    expect([world.logs.errors, world.numbers().at(-1)]).toEqual([['reorg_too_deep'], 3])
  })

  test('pushed heads go on past a node that stands still, and logs wait for it', async () => {
    const world = await follow({ faults: { stalledAt: 0, lenient: true } })
    const numbers = world.watch(undefined, { numbers: true })
    world.chain.mineMany(3, [1])
    await world.run(60, 1000)
    expect([numbers.numbers(), world.logs.data]).toEqual([range(1, 63), []])
    expect(world.logs.tab.trouble.code).toBe(-32050)
    world.pool.stalledAt = undefined
    await pass(10_000)
    expectExact(world)
  })

  test('nodes on two forks: a parent that exists is not taken for a wrong hash', async () => {
    const world = await follow()
    await world.run(2)
    const [orphan] = world.chain.undo(1)
    let asked = 0
    world.pool.answer = ({ params }) =>
      params[0] === '0x2' && ++asked < 6 && { result: orphan.head }
    world.chain.mine([1])
    await world.run(1)
    await pass()
    expectExact(world)
  })

  test.each([
    ['later', 1e6, 1000],
    ['earlier', -1e9, 45_000],
  ])(
    'a chain that restarts with %s timestamps is followed, after one error',
    async (_, shift, ms) => {
      const world = await follow({ start: 500 })
      await world.run(200, 1)
      world.chain.undo(1000)
      world.chain.clock += shift
      await world.run(ms / 1000, 1000)
      expect([world.heads.errors, world.logs.errors]).toEqual([
        ['reorg_too_deep'],
        ['reorg_too_deep'],
      ])
      expect(world.numbers().at(-1)).toBe(world.chain.height())
    },
  )
})

describe('catching up', () => {
  test('at six calls a second, 25 blocks take about as many calls', async () => {
    const world = await follow({ faults: { rateLimit: 6, delay: 20 } })
    world.push(world.chain.mineMany(25, [1]).at(-1))
    await pass(10_000)
    expectExact(world)
    expect(world.pool.calls.length).toBeLessThanOrEqual(50)
  })

  test('what was fetched before a failure is not fetched again', async () => {
    const world = await follow({ logs: false })
    let failures = 5
    world.pool.answer = ({ params }) => {
      if (params[0] === '0x3' && failures-- > 0) throw new Error('network')
    }
    world.push(world.chain.mineMany(15).at(-1))
    await pass()
    const byNumber = world.pool.calls.filter(({ params }) => params[0] !== 'latest')
    expect([world.numbers(), byNumber.length]).toEqual([range(1, 15), 14 + 5 + 1])
  })

  test('an outage of any length skips nothing', async () => {
    const world = await follow({ faults: {} })
    world.pool.fail = refusals.serverError
    world.push(world.chain.mineMany(5, [1]).at(-1))
    await pass(600_000)
    expect(world.heads.tab.trouble.message).toBe(refusals.serverError.error.message)
    world.pool.fail = undefined
    await pass()
    expectExact(world)
  })

  test.each([
    [1000, [], 1001],
    [1001, [{ from: 1, to: 1001 }], 1],
  ])('after a gap of %i blocks, every log comes', async (missed, skipped, count) => {
    const { chain, push, heads, logs } = await follow()
    push(chain.mineMany(missed + 1, [1]).at(-1))
    await pass()
    expect([heads.skipped(), heads.data.length]).toEqual([skipped, count])
    expect([logs.score(), logs.errors]).toEqual([exact, []])
  })

  test('an hour of a 200 ms chain is read by ranges, with few headers', async () => {
    const { chain, pool, push, logs } = await follow({ blockTime: 200, heads: false })
    for (const _ of range(1, 180)) chain.mineMany(99) && chain.mine([1])
    push(chain.mine([1]))
    await pass()
    expect([logs.score(), logs.errors]).toEqual([exact, []])
    expect(pool.count('eth_getBlockByNumber')).toBeLessThan(60)
    expect(pool.count('eth_getLogs')).toBeLessThan(15)
  })

  test('over two hours are reported, not read', async () => {
    const { chain, push, heads, logs } = await follow({ blockTime: 6000 })
    push(chain.mineMany(1300, [1]).at(-1))
    await pass()
    const gap = [{ from: 1, to: 1299 }]
    expect([heads.skipped(), logs.skipped(), logs.data.length]).toEqual([gap, gap, 1])
  })

  test('a reorg that the gap hides is undone first', async () => {
    const world = await follow({ heads: false })
    await world.run(3)
    world.chain.undo(2)
    world.push(world.chain.mineMany(500, [1]).at(-1))
    await pass()
    expect(world.logs.score()).toEqual(exact)
  })

  test('a node that keeps 100 blocks: one error for the rest of a gap of 200, in seconds', async () => {
    const { chain, push, heads, logs, numbers } = await follow({ faults: { keeps: 100 } })
    push(chain.mineMany(200, [1]).at(-1))
    // Past the longest backoffs, and short of the ten seconds that a lagging node gets.
    await pass(8000)
    expect([heads.skipped(), numbers()]).toEqual([[{ from: 1, to: 99 }], range(100, 200)])
    await pass(8000)
    expect([logs.errors, logs.score().lost]).toEqual([['gap_too_large'], 0])
    expect(logs.data.length).toBeGreaterThan(90)
  })

  test.each([402, 403])('so does one that refuses old blocks with a bare %i', async (status) => {
    const { chain, pool, push, heads, logs } = await follow()
    pool.answer = ({ params: [at] }) =>
      Number(at.fromBlock ?? at) < 100 && { status, error: { message: 'Upgrade your plan' } }
    push(chain.mineMany(200, [1]).at(-1))
    await pass(10_000)
    expect([heads.skipped(), logs.errors, logs.score().lost]).toEqual([
      [{ from: 1, to: 99 }],
      ['gap_too_large'],
      0,
    ])
  })

  test.each([
    [250, 1, []],
    [300, 1, ['reorg_too_deep']],
    // Memory is bounded by logs as well as by blocks.
    [30, 1000, ['reorg_too_deep']],
  ])('a reorg of %i blocks with %i logs each', async (depth, count, errors) => {
    const { chain, push, run, watch, numbers } = await follow({ logs: false })
    const seen = watch(filterFor(1))
    await run(depth + 20, 100, Array(count).fill(1))
    chain.undo(depth)
    push(chain.mineMany(depth + 1).at(-1))
    await pass()
    expect([seen.errors, numbers().at(-1)]).toEqual([errors, depth + 21])
  })
})

describe('a tab that shows only the number', () => {
  const base = { blockTime: 200, interval: 1000, isPushed: false, heads: false, logs: false }

  test('costs a poll a second and a check every five, and is sent little', async () => {
    const world = await follow(base)
    const { numbers, tab } = world.watch(undefined, { numbers: true })
    await world.run(300, 200)
    await pass(1000)
    expect(numbers()).toEqual(range(1, 300))
    expect([world.pool.calls.length <= 61 + 13, tab.bytes < 25_000]).toEqual([true, true])
  })

  test('wakes after three minutes, on a new relay, in three calls', async () => {
    const world = await follow(base)
    const { numbers, tab, errors } = world.watch(undefined, { numbers: true })
    await world.run(10, 200)
    tab.leave()
    world.chain.mineMany(900)
    world.pool.calls.length = 0
    world.restart()
    await pass(100)
    expect([numbers(), errors]).toEqual([range(1, 910), []])
    expect(world.pool.calls.length).toBeLessThanOrEqual(3)
  })

  test('gets each number once when pushed heads turn to other hashes', async () => {
    const world = await follow({ heads: false })
    const { numbers } = world.watch(undefined, { numbers: true })
    await world.run(5, 1000)
    world.pool.otherHashes = 'heads'
    await world.run(20, 1000)
    expect([numbers(), world.logs.score()]).toEqual([range(1, 25), exact])
  })

  test.each([0, 1])(
    'after 50,000 blocks and a reset, is told, and follows on (%i mined)',
    async (mined) => {
      const world = await follow({ heads: false })
      const { numbers, errors } = world.watch(undefined, { numbers: true })
      world.push(world.chain.mineMany(50_000).at(-1))
      await pass(5000)
      world.chain.undo(50_000)
      world.chain.clock -= 50_000_000
      await world.run(mined)
      await pass(35_000)
      await world.run(2, 1000)
      expect([errors, world.logs.errors]).toEqual([
        ['gap_too_large', 'reorg_too_deep'],
        ['reorg_too_deep'],
      ])
      expect([numbers().slice(-2), world.logs.data.length >= 2]).toEqual([
        [mined + 1, mined + 2],
        true,
      ])
    },
  )

  test('has 450 missed blocks and their logs within a minute, under six faults at once', async () => {
    const world = await follow({ ...base, blockTime: 2000 })
    const tab = world.openTab()
    const [{ numbers }, logs] = [
      world.watch(undefined, { tab, numbers: true }),
      world.watch(filterFor(1), { tab }),
    ]
    await world.run(3, 2000)
    tab.leave()
    for (const _ of range(1, 45)) world.chain.mineMany(9, [2]) && world.chain.mine([1])
    await Promise.all([world.pool.observe(), pass(5000)])
    const failing = { fail: refusals.serverError, failShare: 0.15, rateLimit: 6, delay: 50 }
    Object.assign(world.pool, { ...failing, lag: 3000, lenient: true, lateLogs: 2000, maxRange: 5 })
    world.restart()
    await pass(60_000)
    expect([numbers(), logs.score(), logs.errors]).toEqual([range(1, 453), exact, []])
  })
})

describe('a cursor', () => {
  test('is served from memory, and otherwise at the cost of its visitor', async () => {
    const world = await follow()
    const [heads, logs] = [world.watch(), world.watch(filterFor(1))]
    const rare = world.watch(filterFor(2))
    await world.run(3, 1000, [1, 2])
    for (const { tab } of [heads, logs, rare]) Object.assign(tab, { paid: [] }).leave()
    await world.run(30, 1000, [1, 2])
    for (const { tab } of [heads, logs, rare]) tab.follow()
    await pass(100)
    expect([heads.score(), logs.score(), rare.score()]).toEqual([exact, exact, exact])
    const paid = [heads, logs, rare].map(({ tab }) => tab.paid.map(({ method }) => method))
    expect(paid).toEqual([[], [], ['eth_getLogs']])
  })

  test("from a relay that is a little ahead waits for this one's node", async () => {
    const world = await follow()
    await world.run(10, 1000)
    world.pool.stalledAt = 6
    world.restart()
    await world.run(20, 1000)
    world.pool.stalledAt = undefined
    await world.run(1, 10_000)
    expectExact(world)
    expect(world.logs.data).toHaveLength(31)
  })
})
