import { vi } from 'vitest'
import { matches, parseSubscription } from '../lib/chain/filter'
import { createFollower } from '../lib/follow/follower'
import { later } from './cleanup'
import { score } from './ledger'
import { createPool } from './pool'
import { address, syntheticChain } from './synthetic-chain'

export const filterFor = (...ids) => parseSubscription(['logs', { address: ids.map(address) }])
/** Where a fake clock starts. The same in every run, since a rate limit goes by the second. */
export const epoch = Date.UTC(2026, 0)
export const pass = (ms = 60_000) => vi.advanceTimersByTimeAsync(ms)

/** A follower on a synthetic chain behind a pool, with a head watcher and one for contract 1's logs. */
export async function follow({ faults, start = 0, heads = true, logs = true, ...options } = {}) {
  const chain = syntheticChain({ blockTime: options.blockTime })
  chain.mineMany(start)
  const pool = createPool(chain.answer)
  const stuck = {}
  const onStuck = (what, cause) => Object.assign(stuck, { [what]: cause })
  const follower = createFollower({ ask: (call) => pool.ask(call), onStuck, ...options })
  later(follower.stop)

  function watch(filter, more) {
    const since = chain.height()
    const seen = { events: [], data: [], errors: [] }
    follower.watch({
      filter,
      onData: (data) => seen.events.push({ data }) && seen.data.push(data),
      onError: (error) => seen.events.push({ error }) && seen.errors.push(error.code),
      ...more,
    })
    seen.skipped = () => seen.events.flatMap(({ error }) => error?.skipped ?? [])
    seen.score = () => {
      const blocks = chain.blocks.filter(({ head }) => Number(head.number) > since)
      const truth = filter
        ? blocks.flatMap(({ logs }) => logs).filter((log) => matches(filter, log))
        : blocks.map(({ head }) => head)
      return score(truth, seen.events)
    }
    return seen
  }
  const world = {
    ...follower,
    chain,
    pool,
    stuck,
    watch,
    heads: heads && watch(),
    logs: logs && watch(filterFor(1)),
    numbers: () => world.heads.data.map(({ number }) => Number(number)),
    /** As the node's socket would. */
    announce: ({ head }) => follower.push({ head: pool.shapeHead(head, true) }),
    /** Mines and announces `count` blocks, `every` so many milliseconds. */
    async run(count, every = 100, emitters = [1]) {
      for (let i = 0; i < count; i++) {
        const block = chain.mine(emitters)
        await pool.observe()
        if (!pool.skipped?.includes(chain.height())) world.announce(block)
        await pass(every)
      }
    },
  }
  Object.assign(pool, faults)
  await Promise.all([follower.poll(), pass(pool.delay ?? 0)])
  pool.calls.length = 0
  return world
}
