import { type Head, heightOf } from '../../chain/node'
import { patience, persist } from '../../chain/persist'
import type { ChainView } from '../../chain/view'
import { createFollower, type Follower } from '../../follow/follower'
import type { RulesOut } from '../../follow/log-reader'
import type { Watcher } from '../../follow/watchers'
import type { RpcPassError } from '../../protocol/errors'
import { sleep } from '../../protocol/timing'
import { toAsk } from '../calls/answer'
import type { Account } from './accounts'
import {
  createFilterRouter,
  type FilterRouter,
  type RouterOptions,
  type Watch,
} from './filter-router'
import { type HeadSocketOptions, subscribeToHeads } from './head-socket'
import { outage } from './notices'

type FeedOptions = HeadSocketOptions &
  RouterOptions & {
    /** Milliseconds for which the feed outlasts its last subscriber. */
    linger: number
    view: ChainView
    rulesOut: RulesOut | undefined
    blockTime: number | undefined
    /** Milliseconds between polls while there is no upstream socket. */
    pollingInterval: number
    /** Milliseconds without a new head before the nodes are checked against each other. */
    stallAfter: number
    /** Blocks by which a node may trail the others when nothing else seems wrong. */
    routineSlack: number
  }

export type Feed = {
  blockTime: number | undefined
  watch(watcher: Watcher, account: Account): Watch
  stop(): void
}

type Run = { router: FilterRouter; ready(): Promise<unknown>; stop(): void }

/** One chain's stream for all subscribers. It runs from the first one until the last has left. */
export function createFeed(options: FeedOptions): Feed {
  const watchers = new Set<Watcher>()
  let run: Run | undefined
  let ending: NodeJS.Timeout | undefined

  function stop(): void {
    clearTimeout(ending)
    run?.stop()
    run = undefined
  }

  return {
    stop,
    blockTime: options.blockTime,
    watch(watcher, account) {
      watchers.add(watcher)
      clearTimeout(ending)
      run ??= start(options, (error) => {
        for (const each of watchers) each.onError(error)
      })
      const { ready, router } = run
      let routed: Watch | undefined
      function leave(): void {
        routed?.leave()
        // Not at once, or coming and going would cost a new upstream socket each time.
        if (watchers.delete(watcher) && watchers.size === 0)
          ending = setTimeout(stop, options.linger).unref()
      }
      async function begin(): Promise<void> {
        await ready()
        if (watchers.has(watcher)) routed = router.watch(watcher, account)
        await routed?.started
      }
      return { leave, started: begin().catch((error) => Promise.reject(outage(error))) }
    },
  }
}

function start(options: FeedOptions, onOutage: (error: RpcPassError) => void): Run {
  const { upstreams, view, blockTime, pollingInterval, stallAfter, coolDown, routineSlack } =
    options
  const ask = toAsk(options.send)
  const stopping = new AbortController()
  let wakeUp = new AbortController()
  let newest = { hash: '', at: Date.now() }
  let pushed = -1
  let failedPolls = 0
  let polling: Promise<Head> | undefined
  let anchored = false
  let troubled = false

  const follower: Follower = createFollower({
    ask: (call) => router.askShared(call),
    rulesOut: options.rulesOut,
    blockTime,
    findStart: () =>
      persist(patience.seen, async () => view.fetchHead(ask, await view.floor({ number: 0 }))),
    onStuck(what, cause) {
      if (!cause) return
      troubled = true
      if (what === 'heads') onOutage(outage(cause))
      else router.tellShared(outage(cause))
    },
  })
  const router = createFilterRouter(follower, options)

  function saw(head: Head): void {
    view.sawHeight(heightOf(head))
    if (head.hash !== newest.hash) newest = { hash: head.hash, at: Date.now() }
  }

  function poll(): Promise<Head> {
    polling ??= follower
      .poll()
      .then((head) => {
        anchored = true
        failedPolls = 0
        saw(head)
        return head
      })
      .finally(() => {
        polling = undefined
      })
    return polling
  }

  const socket = subscribeToHeads(
    options,
    {
      onHead(head) {
        pushed = heightOf(head)
        view.sawNewest(head)
        saw(head)
        // Until then, it might be a lagging node's, and the stream would start too far back.
        if (anchored) follower.push({ head })
        else wakeUp.abort()
      },
      // Blocks may have come between two sources, and the next head may be a long time coming.
      onChange() {
        pushed = -1
        wakeUp.abort()
      },
    },
    stopping.signal,
  )

  async function checkOnSources(woken: boolean): Promise<void> {
    const stalled = Date.now() - newest.at >= stallAfter
    // Heads may keep coming over the socket while the node that answers calls stands still.
    if (stalled || upstreams.sinceCompared() >= (troubled ? stallAfter : coolDown)) {
      await upstreams.compare({ slack: stalled || troubled ? 0 : routineSlack, sockets: troubled })
      if (troubled) wakeUp.abort()
      troubled = false
    }
    if (stalled) newest.at = Date.now()
    else if (socket.isLive() && !woken && failedPolls === 0) return
    const before = newest.hash
    const head = await poll()
    if (stalled && socket.isLive() && head.hash !== before && heightOf(head) > pushed)
      socket.abandon()
  }

  async function supervise(): Promise<void> {
    for (;;) {
      await sleep(pollingInterval, stopping.signal, wakeUp.signal)
      if (stopping.signal.aborted) return
      const woken = wakeUp.signal.aborted
      if (woken) wakeUp = new AbortController()
      await checkOnSources(woken).catch((error) => {
        if (++failedPolls === 2) onOutage(outage(error))
      })
    }
  }

  void supervise()
  return {
    router,
    ready: async () => (anchored && failedPolls < 2) || poll(),
    stop() {
      stopping.abort()
      follower.stop()
    },
  }
}
