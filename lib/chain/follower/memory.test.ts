import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, test, vi } from 'vitest'
import { epoch, filterFor, follow, pass } from '../../../test/follow'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

test('the heap is flat over 100,000 blocks, while watchers come and go', async () => {
  vi.useFakeTimers({ now: epoch })
  const world = await follow({
    blockTime: 200,
    interval: 1000,
    isPushed: false,
    heads: false,
    logs: false,
  })
  const { chain, pool } = world
  const counts = { numbers: 0, logs: 0, errors: 0 }
  function watch(tab, filter, wantsNumberOnly) {
    const onData = () => counts[filter ? 'logs' : 'numbers']++
    const watcher = { filter, wantsNumberOnly, onData, onError: () => counts.errors++ }
    tab.receiver.watch(watcher)
    tab.follow()
    return watcher
  }
  const stays = world.openTab()
  watch(stays, undefined, true)
  watch(stays, filterFor(1))

  const heaps = []
  for (let round = 1; round <= 100; round++) {
    // One filter joins the tab that stays, and a tab with another comes for this round alone.
    const guest = world.openTab()
    const watcher = watch(stays, filterFor(2, round + 2))
    watch(guest, filterFor(2, round + 1000))
    for (let second = 0; second < 20; second++) {
      chain.mineMany(50, [1, 2])
      await pass(1000)
    }
    stays.receiver.unwatch(watcher)
    world.tabs.pop().leave()
    chain.prune(3000)
    pool.calls.length = stays.paid.length = 0
    if (round !== 30 && round !== 100) continue
    collectGarbage()
    heaps.push(process.memoryUsage().heapUsed / 2 ** 20)
  }
  await pass(2000)
  expect([counts.numbers, counts.logs > 290_000, counts.errors]).toEqual([100_000, true, 0])
  // 70,000 blocks' logs would take over 50 MiB.
  expect(heaps[1] - heaps[0]).toBeLessThan(3)
}, 120_000)
