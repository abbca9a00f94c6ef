import fc from 'fast-check'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import { matches, parseSubscription } from './filter'
import { createFollower } from './follower'

const address = (n) => `0x${`${n}`.padStart(40, '0')}`
const filterFor = (...ids) => parseSubscription(['logs', { address: ids.map(address) }])
const hex = (n) => `0x${n.toString(16)}`

/** A chain in memory, for histories that are too many or too long to play on anvil. */
function modelChain({ maxRange = Number.POSITIVE_INFINITY } = {}) {
  let serial = 0
  const chain = { blocks: [], calls: [], before: undefined }
  chain.mine = (emitters = []) => {
    const [number, hash] = [hex(chain.blocks.length), `0xb${++serial}`]
    const parentHash = chain.blocks.at(-1)?.head.hash ?? '0x0'
    const logs = emitters.map((id, i) => ({
      address: address(id),
      topics: [],
      blockHash: hash,
      logIndex: hex(i),
    }))
    chain.blocks.push({ head: { number, hash, parentHash, timestamp: hex(serial) }, logs })
    return { head: chain.blocks.at(-1).head }
  }
  chain.mineMany = (count, emitters) => Array.from({ length: count }, () => chain.mine(emitters))
  chain.undo = (depth) => chain.blocks.splice(Math.max(chain.blocks.length - depth, 1))
  chain.request = async ({ method, params: [first] }) => {
    chain.calls.push({ method, first })
    await chain.before?.(method, first)
    if (method === 'eth_getBlockByNumber')
      return (first === 'latest' ? chain.blocks.at(-1) : chain.blocks[Number(first)])?.head ?? null
    const blocks = first.blockHash
      ? chain.blocks.filter(({ head }) => head.hash === first.blockHash)
      : chain.blocks.slice(Number(first.fromBlock), Number(first.toBlock) + 1)
    if (first.blockHash && blocks.length === 0) throw nodeError('unknown block')
    if (first.toBlock - first.fromBlock >= maxRange) throw nodeError('range too large')
    return blocks
      .flatMap(({ logs }) => logs)
      .filter((log) => first.address?.includes(log.address) ?? true)
  }
  chain.mine()
  return chain
}

const nodeError = (message, code = -32000) => Object.assign(new Error(message), { code })
const settle = () => vi.advanceTimersByTimeAsync(60_000)

async function follow(chain, options) {
  const follower = createFollower({ request: chain.request, ...options })
  const watch = (filter) => {
    const seen = { data: [], errors: [] }
    follower.watch({
      filter,
      onData: (data) => seen.data.push(data),
      onError: ({ code }) => seen.errors.push(code),
    })
    return seen
  }
  const [heads, logs] = [watch(), watch(filterFor(1))]
  await follower.poll()
  return {
    ...follower,
    watch,
    heads,
    logs,
    numbers: () => heads.data.map(({ number }) => Number(number)),
  }
}

/** What an app would hold after applying `events`. Throws on a repeat, or a removal out of turn. */
function apply(events) {
  const held = []
  for (const { removed, ...log } of events)
    if (removed) expect(held.pop()).toEqual(log)
    else held.push(log)
  return held
}

beforeEach(() => {
  vi.useFakeTimers()
})

test('under drops, repeats, strays, failures and reorgs, what was emitted adds up to the chain', async () => {
  const emitters = fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 3 })
  const step = fc.record({
    undo: fc.oneof({ arbitrary: fc.constant(0), weight: 3 }, fc.integer({ min: 1, max: 6 })),
    blocks: fc.array(emitters, { minLength: 1, maxLength: 8 }),
    // Which blocks to push, counted back from the newest ever mined: orphans and repeats included.
    pushes: fc.array(fc.record({ back: fc.nat(9), withLogs: fc.boolean() }), { maxLength: 4 }),
    // How many requests are answered before the next step, so that a reorg can land between any two.
    requests: fc.nat(12),
    failures: fc.nat(2),
  })
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 1, maxLength: 25, size: 'max' }),
    fc.integer({ min: 1, max: 12 }),
    async (steps, maxRange) => {
      const chain = modelChain({ maxRange })
      const follower = await follow(chain)
      const filters = [filterFor(1), filterFor(1, 2)]
      const watched = [follower.logs, follower.watch(filters[1])]
      const [everMined, waiting] = [[], []]
      chain.before = () => new Promise((resolve, reject) => waiting.push({ resolve, reject }))

      for (const { undo, blocks, pushes, requests, failures } of steps) {
        chain.undo(undo)
        for (const logs of blocks) everMined.push(chain.mine(logs) && chain.blocks.at(-1))
        for (const { back, withLogs } of pushes) {
          const { head, logs } = everMined.at(-1 - (back % everMined.length))
          follower.push(
            withLogs ? { head, logs, covered: new Set(filters.map(({ key }) => key)) } : { head },
          )
        }
        for (let i = 0; i < requests + failures; i++) {
          await vi.advanceTimersByTimeAsync(200)
          if (i < requests) waiting.shift()?.resolve()
          else waiting.shift()?.reject(new Error('network'))
        }
      }
      chain.before = undefined
      for (const { resolve } of waiting) resolve()
      await settle()
      follower.push(chain.mine())
      await settle()
      follower.stop()

      const all = chain.blocks.flatMap(({ logs }) => logs)
      for (const [i, { data, errors }] of watched.entries()) {
        expect(errors).toEqual([])
        expect(apply(data)).toEqual(all.filter((log) => matches(filters[i], log)))
      }
      const held = [chain.blocks[0].head]
      for (const head of follower.heads.data) {
        expect(head.parentHash).toBe(held[Number(head.number) - 1]?.hash)
        expect(head.hash).not.toBe(held[Number(head.number)]?.hash)
        held.splice(Number(head.number), held.length, head)
      }
      expect(held).toEqual(chain.blocks.map(({ head }) => head))
    },
  )
  await fc.assert(property, { numRuns: 200 })
})

test('101 and 102 together, then 104, come out as 101 to 104', async () => {
  const chain = modelChain()
  chain.mineMany(100)
  const follower = await follow(chain)
  const [a, b, , d] = chain.mineMany(4)
  for (const block of [a, b, d]) follower.push(block)
  await settle()
  expect(follower.numbers()).toEqual([101, 102, 103, 104])
})

test('logs that came with their head are not fetched', async () => {
  const chain = modelChain()
  const follower = await follow(chain)
  chain.mine([1])
  chain.calls.length = 0
  follower.push({ ...chain.blocks[1], covered: new Set([filterFor(1).key]) })
  await settle()
  expect([follower.logs.data.length, chain.calls]).toEqual([1, []])
})

test('a range that is refused shrinks, and is not tried again for each stretch', async () => {
  const chain = modelChain({ maxRange: 5 })
  const follower = await follow(chain)
  follower.push(chain.mineMany(200, [1]).at(-1))
  await settle()
  expect(follower.logs.data).toHaveLength(200)
  expect(chain.calls.filter(({ first }) => first.toBlock - first.fromBlock >= 5)).toHaveLength(2)
})

test('a node that answers a range it has not reached yet leaves no hole', async () => {
  const chain = modelChain()
  const follower = await follow(chain)
  const blocks = chain.mineMany(4, [1])
  const ahead = chain.undo(2)
  for (const block of blocks) follower.push(block)
  await vi.advanceTimersByTimeAsync(10)
  chain.blocks.push(...ahead)
  await settle()
  expect(follower.logs.data).toHaveLength(4)
})

test('heads from a node that lags are ignored', async () => {
  const chain = modelChain()
  const old = chain.mineMany(300)
  const follower = await follow(chain)
  for (const block of [old[3], old[298], chain.mine()]) follower.push(block)
  await settle()
  expect([follower.numbers(), follower.heads.errors]).toEqual([[301], []])
})

test('one head with an absurd number does not derail the stream', async () => {
  const chain = modelChain()
  const follower = await follow(chain)
  follower.push({
    head: { number: hex(9e9), hash: '0xbad', parentHash: '0xbad0', timestamp: hex(9e9) },
  })
  follower.push(chain.mine())
  await settle()
  expect([follower.numbers(), follower.heads.errors]).toEqual([[1], []])
})

test('a late watcher is not told to undo logs that it never saw', async () => {
  const chain = modelChain()
  const follower = await follow(chain)
  follower.push(chain.mine([1]))
  await settle()
  const late = follower.watch(filterFor(1))
  chain.undo(1)
  follower.push(chain.mineMany(2, []).at(-1))
  await settle()
  expect([follower.logs.data.length, late.data.length]).toEqual([2, 0])
})

describe('beyond the limits, the error is reported and the stream goes on from the head', () => {
  test.each([
    [1000, [], 1001],
    [1001, ['gap_too_large'], 1],
  ])('a gap of %i blocks', async (missed, errors, count) => {
    const chain = modelChain()
    const follower = await follow(chain)
    follower.push(chain.mineMany(missed + 1, [1]).at(-1))
    await settle()
    expect([follower.heads.errors, follower.logs.errors]).toEqual([errors, errors])
    expect([follower.logs.data.length, follower.numbers().at(-1)]).toEqual([count, missed + 1])
  })

  test.each([
    [128, 1, []],
    [129, 1, ['reorg_too_deep']],
    // Memory is bounded by logs as well as by blocks.
    [30, 1000, ['reorg_too_deep']],
  ])('a reorg of %i blocks with %i logs each', async (depth, logs, errors) => {
    const chain = modelChain()
    const follower = await follow(chain)
    follower.push(chain.mineMany(depth + 20, Array(logs).fill(1)).at(-1))
    await settle()
    chain.undo(depth)
    follower.push(chain.mineMany(depth + 1).at(-1))
    await settle()
    expect([follower.logs.errors, follower.numbers().at(-1)]).toEqual([errors, depth + 21])
  })

  test('a filter that the node refuses holds up no other', async () => {
    const chain = modelChain()
    chain.before = (method, filter) => {
      if (method === 'eth_getLogs' && !filter.address) throw nodeError('specify an address')
    }
    const follower = await follow(chain)
    const greedy = follower.watch(parseSubscription(['logs', {}]))
    follower.push(chain.mine([1]))
    await settle()
    expect([greedy.errors, follower.logs.errors]).toEqual([['logs_refused'], []])
    expect([follower.logs.data.length, follower.numbers()]).toEqual([1, [1]])
  })
})

test('an empty answer for a block that the node has not reached leaves no hole', async () => {
  const chain = modelChain()
  const request = (call) => chain.request(call).catch(() => [])
  const follower = await follow(chain, { request })
  const block = chain.mine([1])
  const ahead = chain.undo(1)
  follower.push(block)
  await vi.advanceTimersByTimeAsync(10)
  chain.blocks.push(...ahead)
  await settle()
  expect(follower.logs.data).toHaveLength(1)
})

test.each([
  [20_000, [], 1],
  [50_000, ['logs_refused'], 0],
])('a node that gives no logs at all for %i ms', async (ms, errors, count) => {
  const chain = modelChain()
  const follower = await follow(chain)
  chain.before = (method) => {
    if (method === 'eth_getLogs') throw nodeError('Internal error', -32603)
  }
  follower.push(chain.mine([1]))
  await vi.advanceTimersByTimeAsync(ms)
  chain.before = undefined
  await settle()
  expect([follower.logs.errors, follower.logs.data.length, follower.numbers()]).toEqual([
    errors,
    count,
    [1],
  ])
})

test('a rate limit is waited out, and never taken for a refusal', async () => {
  const chain = modelChain()
  const follower = await follow(chain)
  chain.before = (method) => {
    if (method === 'eth_getLogs') throw nodeError('slow down', 429)
  }
  follower.push(chain.mine([1]))
  await settle()
  chain.before = undefined
  await settle()
  expect([follower.logs.data.length, follower.logs.errors]).toEqual([1, []])
})
