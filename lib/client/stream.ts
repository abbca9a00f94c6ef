import type { Filter } from '../chain/filter'
import type { AskNode, Head } from '../chain/node'
import { createFollower, type Follower } from '../follow/follower'
import type { Watcher } from '../follow/watchers'
import { isForbidden, type RpcPassError } from '../protocol/errors'
import { isUnlisted } from '../protocol/verdict'
import { type Link, type LinkOptions, openLink } from './link'
import type { createObservable, Observable } from './observable'
import type { StreamState } from './stream-status'

export type StreamOptions = LinkOptions & { ask: AskNode; findStart(): Promise<Head> }

export type Stream = {
  state: Observable<StreamState>
  watch(watcher: Watcher): () => void
  /** Asks the node, at the stream's pace. */
  ask: AskNode
  announced(): string | undefined
  /** Skips any wait before the next try: the tab or the network is back. */
  wake(): void
  /** Cuts the socket, as a failing network would. */
  drop(): void
  /** While paused it has no socket and does not poll, but keeps its place, and catches up after. */
  setPaused(isPaused: boolean): void
}

/** One chain's heads and logs, for as long as something watches them. */
export function createStream(
  options: StreamOptions,
  state: ReturnType<typeof createObservable<StreamState>>,
): Stream {
  const { ask, findStart, blockTime, tokens } = options
  const watchers = new Set<Watcher>()
  const stops = new WeakMap<Watcher, () => void>()
  const filters = (): Filter[] => [...watchers].flatMap(({ filter }) => filter ?? [])
  let session: { follower: Follower; stopListening(): void } | undefined
  let link: Link | undefined
  let isPaused = false
  let ending: ReturnType<typeof setTimeout> | undefined

  /** Ends the watchers of a filter that the relay will never serve, so that it is not asked again. */
  function onUnlisted({ key }: Filter, error: RpcPassError): void {
    for (const watcher of [...watchers].filter(({ filter }) => filter?.key === key)) {
      stops.get(watcher)?.()
      watcher.onError(error)
    }
  }

  function start(): NonNullable<typeof session> {
    return {
      follower: createFollower({
        ask,
        findStart,
        blockTime,
        onStuck: (what, cause) => link?.status.stuck(what, cause),
      }),
      stopListening: tokens.state.subscribe(() => {
        const { error } = tokens.state.get()
        if (error && isForbidden(error)) for (const watcher of watchers) watcher.onError(error)
        else if (!error && link?.status.link() === 'reconnecting') link.wake()
      }),
    }
  }

  function end(): void {
    session?.follower.stop()
    session?.stopListening()
    session = undefined
    syncLink()
  }

  function syncLink(): void {
    const follower = isPaused ? undefined : session?.follower
    if (follower) link ??= openLink(options, { follower, filters, onUnlisted, publish: state.set })
    else {
      link?.close()
      link = undefined
      state.set({ status: 'idle' })
    }
  }

  return {
    state,
    wake: () => link?.wake(),
    drop: () => link?.drop(),
    ask: (call) => (session?.follower.ask ?? ask)(call),
    announced: () => session?.follower.announced(),
    setPaused(value) {
      if (isPaused === value) return
      isPaused = value
      syncLink()
    },
    watch(watcher) {
      watchers.add(watcher)
      clearTimeout(ending)
      // With no link to find where it starts, a new stream would miss what comes during the pause.
      if (!session && isPaused) queueMicrotask(() => session?.follower.poll().catch(() => {}))
      session ??= start()
      syncLink()
      // All in one group, so a head tells the app that its block's logs are in.
      const unwatch = session.follower.watch({
        ...watcher,
        group: watchers,
        onError: (error) =>
          watcher.filter && isUnlisted(error)
            ? onUnlisted(watcher.filter, error)
            : watcher.onError(error),
      })
      link?.syncFilters()
      const { error } = tokens.state.get()
      if (error && isForbidden(error)) watcher.onError(error)
      function stop(): void {
        if (!watchers.delete(watcher)) return
        unwatch()
        if (watchers.size > 0) link?.syncFilters()
        // Not at once: a remount watches again in the same tick, and must not lose its place.
        else ending = setTimeout(end)
      }
      stops.set(watcher, stop)
      return stop
    },
  }
}
