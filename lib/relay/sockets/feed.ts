import { createFollower, type Follower } from '../../follow/follower'
import { type AskNode, type Head, heightOf } from '../../follow/node'
import type { Watcher } from '../../follow/watchers'
import { isRpcPassError, RpcPassError } from '../../protocol/errors'
import { sleep } from '../../protocol/timing'
import type { BestHead } from '../../reads/best-head'
import { patience, persist } from '../../reads/persist'
import { isNodeError } from '../upstream/endpoint'
import { type HeadSocketOptions, subscribeToHeads } from './head-socket'

type FeedOptions = HeadSocketOptions & {
  ask: AskNode
  best: BestHead
  blockTime: number | undefined
  /** Milliseconds between polls while there is no upstream socket. */
  pollingInterval: number
  /** Milliseconds without a new head before the nodes are checked against each other. */
  stallAfter: number
  /** Blocks by which a node may trail the others when nothing else seems wrong. */
  routineSlack: number
}

export type Feed = {
  /** Resolves with the way to stop, once every new block is sure to reach `watcher`. */
  watch(watcher: Watcher): Promise<() => void>
}

type Run = { follower: Follower; ready(): Promise<unknown>; stop(): void }

/** One chain's stream for all subscribers. It runs from the first one until the last has left. */
export function createFeed(options: FeedOptions): Feed {
  const watchers = new Set<Watcher>()
  let run: Run | undefined

  return {
    async watch(watcher) {
      watchers.add(watcher)
      run ??= start(options, (error, what) => {
        for (const each of watchers) if (what === 'heads' || each.filter) each.onError(error)
      })
      const current = run
      let unwatch: (() => void) | undefined
      function leave(): void {
        unwatch?.()
        if (!watchers.delete(watcher) || watchers.size > 0) return
        current.stop()
        run = undefined
      }
      try {
        await current.ready()
      } catch (error) {
        leave()
        throw outage(error)
      }
      await new Promise<void>((onStart) => {
        unwatch = current.follower.watch({ ...watcher, onStart })
      })
      return leave
    },
  }
}

function start(
  options: FeedOptions,
  onOutage: (error: RpcPassError, what: 'heads' | 'logs') => void,
): Run {
  const { upstreams, ask, best, blockTime, pollingInterval, stallAfter, coolDown, routineSlack } =
    options
  const stopping = new AbortController()
  let alarm = new AbortController()
  let newest = { hash: '', at: Date.now() }
  let pushed = -1
  let failedPolls = 0
  let polling: Promise<Head> | undefined
  let anchored = false
  let troubled = false

  const follower = createFollower({
    ask,
    blockTime,
    findStart: () => persist(patience.seen, () => best.findAfresh(ask)),
    onStuck(what, cause) {
      if (!cause) return
      troubled = true
      onOutage(outage(cause), what)
    },
  })

  function saw(head: Head): void {
    best.saw(head)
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
        saw(head)
        // Until then, it might be a lagging node's, and the stream would start too far back.
        if (anchored) follower.push({ head })
        else alarm.abort()
      },
      // Blocks may have come between two sources, and the next head may be a long time coming.
      onChange() {
        pushed = -1
        alarm.abort()
      },
    },
    stopping.signal,
  )

  async function checkOnSources(woken: boolean): Promise<void> {
    const stalled = Date.now() - newest.at >= stallAfter
    // Heads may keep coming over the socket while the node that answers calls stands still.
    if (stalled || upstreams.sinceCompared() >= (troubled ? stallAfter : coolDown)) {
      await upstreams.compare({ slack: stalled || troubled ? 0 : routineSlack, sockets: troubled })
      if (troubled) alarm.abort()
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
      await sleep(pollingInterval, stopping.signal, alarm.signal)
      if (stopping.signal.aborted) return
      const woken = alarm.signal.aborted
      if (woken) alarm = new AbortController()
      await checkOnSources(woken).catch((error) => {
        if (++failedPolls === 2) onOutage(outage(error), 'heads')
      })
    }
  }

  void supervise()
  return {
    follower,
    ready: async () => (anchored && failedPolls < 2) || poll(),
    stop() {
      stopping.abort()
      follower.stop()
    },
  }
}

/** A node's words were redacted as they came in. */
function outage(error: unknown): RpcPassError {
  if (isRpcPassError(error)) return error
  const words = isNodeError(error) ? ` ${JSON.stringify(error.message.slice(0, 300))}` : ''
  return new RpcPassError('upstream_unavailable', `The node answered with an error.${words}`)
}
