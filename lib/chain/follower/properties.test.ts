// The follower's invariant, on random histories behind random providers.
//
// What a provider may do: lag or index late by up to 3 s, fail, limit, cap ranges, prune, stall for
// a minute, and leave some nodes on the old fork for up to 5 s after a reorg.
import fc from 'fast-check'
import { beforeEach, expect, test, vi } from 'vitest'
import { epoch, filterFor, follow, pass } from '../../../test/follow'
import { exact } from '../../../test/ledger'
import { refusals } from '../../../test/pool'
import { address } from '../../../test/synthetic-chain'

beforeEach(() => {
  vi.useFakeTimers({ now: epoch })
})

const rarely = (arbitrary, otherwise, weight = 3) =>
  fc.oneof({ arbitrary: fc.constant(otherwise), weight }, arbitrary)
const maybe = (...values) => rarely(fc.constantFrom(...values), undefined, 2)

const provider = fc.record({
  lag: maybe(400, 3000),
  lenient: fc.boolean(),
  lateLogs: maybe(300, 3000),
  rateLimit: rarely(fc.constant(15), undefined, 5),
  limitAs: fc.constantFrom(refusals.tooMany, refusals.retryAfter, refusals.limitIn200),
  fail: maybe(refusals.serverError, refusals.internal),
  failShare: fc.constant(0.15),
  maxRange: maybe(3, 10),
  rangeAs: fc.constantFrom(400, 413, 200, 'unworded'),
  maxAddresses: rarely(fc.constant(1), undefined, 5),
  wrongParents: rarely(fc.constantFrom('zero', [3, 9, 10]), undefined, 4),
  sameLogIndex: fc.boolean(),
  noHashes: maybe(true),
  delay: fc.constantFrom(5, 150),
  seed: fc.integer({ min: 1, max: 1e6 }),
})
const relay = fc.record({ isPushed: fc.boolean(), interval: fc.constantFrom(0, 1000) })
const blocks = fc.array(
  rarely(fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 3 }), [3], 1),
  {
    minLength: 1,
    maxLength: 12,
    size: 'max',
  },
)
const historyOf = (events) =>
  fc.array(fc.record({ blocks, every: fc.constantFrom(200, 2000), ...events }), {
    minLength: 1,
    maxLength: 8,
    size: 'max',
  })
const moves = rarely(fc.constantFrom('reconnect', 'restart', 'away'), undefined)
const stepOf = (blocks, every, more) => ({
  blocks,
  every,
  undo: 0,
  quiet: 0,
  unannounced: 0,
  ...more,
})

/** A tab for each kind of watcher, and one that has numbers and logs together. */
async function setUp(faults, options) {
  const world = await follow({ ...options, faults, start: 5 })
  const [tab, order] = [world.openTab(), []]
  const onData = (data) => order.push(data)
  const numbers = world.watch(undefined, { tab, numbers: true, onData })
  const logs = [world.logs, world.watch(filterFor(1, 2), { tab, onData })]
  await pass(10)
  return { world, numbers, logs, order, all: [world.heads, ...logs] }
}

async function play(world, { blocks, every, move }) {
  if (move === 'restart') world.restart()
  for (const tab of move ? world.tabs : []) if (move === 'away') tab.leave()
  for (const tab of move === 'reconnect' ? world.tabs : []) tab.follow()
  for (const emitters of blocks) await world.run(1, every, emitters)
  for (const tab of move === 'away' ? world.tabs : []) tab.follow()
}

async function finish(world) {
  await world.run(1, 30_000, [3])
  world.pool.fail = undefined
  await world.run(1, 30_000, [3])
  world.stop()
  expect(world.tabs.map(({ trouble }) => trouble)).toEqual(world.tabs.map(() => undefined))
}

test('on a chain that only grows, nothing is skipped, repeated or taken back', async () => {
  const history = historyOf({
    move: moves,
    unannounced: rarely(fc.constantFrom(3, 40), 0),
    stall: rarely(fc.constant(true), false, 6),
  })
  const property = fc.asyncProperty(provider, relay, history, async (faults, options, steps) => {
    const { world, numbers, logs, order, all } = await setUp(faults, options)
    for (const { unannounced, stall, ...step } of steps) {
      world.pool.stalledAt = stall ? world.chain.height() : undefined
      world.chain.mineMany(unannounced, [2])
      await world.pool.observe()
      await play(world, step)
      if (stall) await world.run(4, 15_000, [3])
    }
    world.pool.stalledAt = undefined
    await finish(world)

    for (const { score, errors } of all) expect([score(), errors]).toEqual([exact, []])
    expect(logs.flatMap(({ data }) => data.filter(({ removed }) => removed))).toEqual([])
    const heights = world.chain.blocks.slice(6).map(({ head }) => Number(head.number))
    expect([numbers.numbers(), numbers.errors]).toEqual([heights, []])
    // A block's logs come before its head, unless the node had the block and not yet its logs.
    const isLate = (log, i) =>
      order.slice(0, i).some(({ number }) => Number(number) >= Number(log.blockNumber))
    if (!faults.lateLogs) expect(order.filter(isLate)).toEqual([])
  })
  // Few seeds reach this: a log in one piece of a query says nothing of the other pieces.
  const pieces = [
    {
      lag: 3000,
      lenient: true,
      lateLogs: 300,
      fail: refusals.serverError,
      failShare: 0.15,
      maxRange: 10,
      maxAddresses: 1,
      delay: 5,
    },
    { isPushed: false, interval: 0 },
    [stepOf([[]], 200, { unannounced: 3 }), stepOf([[1], [3], [3]], 200, { move: 'reconnect' })],
  ]
  await fc.assert(property, { examples: [pieces] })
}, 600_000)

test('through reorgs, and with nodes on both forks, the logs that stand are those of the chain', async () => {
  const history = historyOf({
    move: moves,
    undo: rarely(fc.integer({ min: 1, max: 12 }), 0, 1),
    straddle: maybe('all calls', 'eth_getLogs'),
    pause: fc.constantFrom(0, 0, 15_000),
  })
  const property = fc.asyncProperty(
    provider,
    relay,
    history,
    fc.boolean(),
    async (faults, options, steps, keepsOrphans) => {
      const { world, numbers, all } = await setUp(faults, options)
      const { chain, pool } = world
      chain.keepsOrphans = keepsOrphans
      let forkedAt = 0
      for (const { undo, straddle, pause, ...step } of steps) {
        await pass(pause)
        // Nothing can hold the pieces of a range to one fork, or blocks that name no parent.
        const isTellable = !faults.maxRange && !faults.maxAddresses && !faults.wrongParents
        if (undo && straddle && isTellable && !pool.fork) {
          forkedAt = Date.now()
          pool.fork = chain.snapshot().answer
          pool.forkMethod = straddle === 'all calls' ? undefined : straddle
          setTimeout(() => Object.assign(pool, { fork: undefined }), 5000)
        }
        chain.undo(Math.min(undo, chain.height() - 5))
        await pool.observe()
        // A new follower knows nothing of what its predecessor had cause to doubt.
        const isTooSoon = step.move === 'restart' && Date.now() - forkedAt < 20_000
        await play(world, { ...step, move: isTooSoon ? 'reconnect' : step.move })
      }
      await world.run(12, 200, [3])
      await finish(world)

      for (const { score, errors } of all) expect([score(), errors]).toEqual([exact, []])
      // A number never jumps forward.
      const given = [5, ...numbers.numbers()]
      expect(given.filter((number, i) => number > given[i - 1] + 1)).toEqual([])
      expect([given.at(-1), numbers.errors]).toEqual([chain.height(), []])
    },
  )
  await fc.assert(property)
}, 600_000)

test('on a node that prunes, only blocks that it has pruned are skipped, and each is reported', async () => {
  const keeps = 100
  const history = historyOf({ move: moves, unannounced: rarely(fc.constantFrom(40, 150), 0, 2) })
  const property = fc.asyncProperty(provider, relay, history, async (faults, options, steps) => {
    const { world, all } = await setUp({ ...faults, keeps }, options)
    for (const { unannounced, ...step } of steps) {
      world.chain.mineMany(unannounced, [2])
      await world.pool.observe()
      await play(world, step)
    }
    await world.run(2, 60_000, [3])
    await finish(world)

    for (const { score, events } of all) {
      expect(score()).toEqual({ ...exact, reported: expect.any(Number) })
      for (const { error, height } of events.filter(({ error }) => error)) {
        expect(error.code).toBe('gap_too_large')
        // A twentieth more, since a node goes on pruning while the rest is read.
        expect(error.skipped.to).toBeLessThan(height - keeps + keeps / 20)
      }
    }
  })
  await fc.assert(property)
}, 600_000)

// The tab is alone and watches only logs, so no header that another client wants gives a reorg away.
test('at every moment, a tab holds all the logs of one chain up to its newest, and no others', async () => {
  const node = fc.record({
    lag: maybe(400, 3000),
    lenient: fc.boolean(),
    lateLogs: maybe(300, 3000),
    seed: fc.integer({ min: 1, max: 1e6 }),
    // An answer may be overtaken by a reorg on its way back.
    replyDelay: fc.constantFrom(0, 100, 700),
  })
  const history = historyOf({
    move: rarely(fc.constantFrom('reconnect', 'restart'), undefined),
    undo: rarely(fc.integer({ min: 1, max: 40 }), 0, 1),
    quiet: fc.constantFrom(0, 0, 20, 70),
    straddle: fc.constantFrom(undefined, 'all calls', 'eth_getLogs'),
  })
  const property = fc.asyncProperty(
    node,
    relay,
    maybe(3, 10),
    history,
    async (faults, options, maxRange, steps) => {
      const world = await follow({ ...options, heads: false, logs: false, start: 5 })
      const { chain, pool } = world
      const [held, faulty, minedAt, goneAt] = [[], [], new Map(), new Map()]
      /** For each block of any fork: the filter's logs from the first block to that one. */
      const logsTo = new Map()
      chain.onMine = ({ head, logs }) => {
        minedAt.set(head.hash, Date.now())
        const own = logs.filter((log) => log.address === address(1))
        logsTo.set(head.hash, [...(logsTo.get(head.parentHash) ?? []), ...own])
      }
      const watcher = world.watch(filterFor(1), {
        onData(log) {
          if (log.removed) return void held.pop()
          held.push(log)
          const ofItsChain = logsTo.get(log.blockHash).slice(0, held.length)
          if (JSON.stringify(held) !== JSON.stringify(ofItsChain)) faulty.push(['mixed', log])
          // On nodes that lag or are slow, a reorg may take longer than this to find.
          const isPrompt = !faults.lag && faults.replyDelay < 700
          if (isPrompt && Date.now() - goneAt.get(log.blockHash) > 3500)
            faulty.push(['orphan', log])
        },
      })
      await pass(10)
      Object.assign(pool, faults, { maxRange })
      for (const { undo, straddle, quiet, ...step } of steps) {
        await world.run(quiet, 200, [3])
        const before = chain.snapshot()
        // Once logs have settled, a node that gives the old fork's blocks too can hide a reorg.
        const depth = pool.fork && !pool.forkMethod ? 0 : Math.min(undo, chain.height() - 5)
        const undone = chain.undo(depth)
        const isYoung = Date.now() - minedAt.get(undone[0]?.head.hash) < 4000
        const isAllCalls = straddle === 'all calls' && isYoung
        if (undo && straddle && !maxRange && !pool.fork) {
          pool.fork = before.answer
          pool.forkMethod = isAllCalls ? undefined : 'eth_getLogs'
          setTimeout(() => Object.assign(pool, { fork: undefined }), 5000)
        }
        // When no node gives those blocks any more.
        const isStillGiven = pool.fork && !pool.forkMethod
        for (const { head } of undone) goneAt.set(head.hash, Date.now() + (isStillGiven ? 5000 : 0))
        await pool.observe()
        // A longer fork wins at once, so the node's height need never be seen to fall.
        chain.mineMany(Math.max(undone.length - 1, 0), [3])
        await play(world, step)
      }
      await finish(world)
      expect([faulty, watcher.score(), watcher.errors]).toEqual([[], exact, []])
    },
  )
  // Histories that few seeds reach. Each fails without the rule that it names.
  const examples = Object.values({
    'a range starts at the last log': [
      { seed: 364_413 },
      { isPushed: false, interval: 0 },
      undefined,
      [
        stepOf([[3], [3], [3], [3], [3], [1]], 200, { move: 'reconnect' }),
        stepOf([[], [], [], [3]], 2000, { undo: 2, straddle: 'all calls' }),
        stepOf([[]], 200, { undo: 1 }),
      ],
    ],
    'an answer from before a reorg is thrown away': [
      { lenient: true, replyDelay: 700 },
      { isPushed: false, interval: 1000 },
      undefined,
      [
        stepOf([[3], []], 2000, { move: 'reconnect', quiet: 20 }),
        stepOf([[3], [3], [], [3]], 200),
        stepOf([[1], [], [3], [3], []], 2000, { quiet: 20 }),
        stepOf([[]], 200, { undo: 5, straddle: 'all calls' }),
        stepOf([[3]], 200, { move: 'reconnect' }),
      ],
    ],
    "a cursor's marks count only up to its checked block": [
      {},
      { isPushed: false, interval: 0 },
      undefined,
      [
        stepOf([[1], [3], [3], []], 2000),
        stepOf([[]], 200, { move: 'restart', undo: 1, quiet: 20 }),
        stepOf([[]], 200, { undo: 24 }),
        stepOf([[]], 200, { undo: 1, quiet: 70 }),
      ],
    ],
    'blocks above the checkpoint count only if it stands': [
      { lag: 400, replyDelay: 700 },
      { isPushed: true, interval: 0 },
      undefined,
      [
        stepOf([[], [], [1], [1], [3], [3], [3], [3], [3]], 2000),
        stepOf([[], [], [], []], 200, { undo: 7 }),
        stepOf([[3]], 200, { undo: 1 }),
        stepOf([[]], 2000, { move: 'reconnect' }),
      ],
    ],
  })
  await fc.assert(property, { examples })
}, 600_000)
