import { createFollower, type Follower } from '../follow/follower'
import type { Request } from '../follow/node'
import type { Watcher } from '../follow/watchers'
import type { RpcPassError } from '../protocol/errors'
import { backoff, sleep } from '../protocol/timing'
import { closeCodes } from '../protocol/wire'
import { createObservable, type Observable } from './observable'
import { openPushSource, type PushSource } from './push-source'
import type { SocketOptions } from './socket'

export type StreamState = {
  status: 'idle' | 'connecting' | 'live' | 'reconnecting' | 'polling'
  /** Why the stream is not live, or is falling behind. It keeps trying. */
  error?: Error | undefined
}

type StreamOptions = SocketOptions & {
  request: Request
  /** Milliseconds between polls while the socket is down. */
  pollingInterval: number
}

export type Stream = {
  state: Observable<StreamState>
  watch(watcher: Watcher): () => void
  /** Skips any wait before the next try: the tab or the network is back. */
  wake(): void
  /** Cuts the socket, as a failing network would. */
  drop(): void
}

/** A link that lasts this many milliseconds resets the backoff. */
const steadyAfter = 1000

/** One chain's heads and logs: over a socket when there is one, and by polling when not. */
export function createStream(options: StreamOptions): Stream {
  const { request, tokens, pollingInterval } = options
  const state = createObservable<StreamState>({ status: 'idle' })
  const watchers = new Set<Watcher>()
  let session: { follower: Follower; stop(): void } | undefined
  let source: PushSource | undefined
  let alarm = new AbortController()
  let ending: ReturnType<typeof setTimeout> | undefined

  function wake(): void {
    alarm.abort()
    alarm = new AbortController()
  }

  function syncFilters(): void {
    source?.setFilters([...watchers].flatMap(({ filter }) => filter ?? []))
  }

  function start(): NonNullable<typeof session> {
    const controller = new AbortController()
    const { signal } = controller
    let failures = 0
    let socketError: Error | undefined

    function report(status: StreamState['status'], error?: Error): void {
      const now = state.get()
      if (signal.aborted || (now.status === status && now.error?.message === error?.message)) return
      state.set({ status, error })
    }

    const follower = createFollower({
      request,
      onTrouble: (error) => report(state.get().status, error),
    })

    async function connectOnce(): Promise<number> {
      const opened = await openPushSource(
        options,
        {
          onBlock(block) {
            if (state.get().status !== 'live') report('live')
            follower.push(block)
          },
          onOutage(error) {
            socketError = error
            report('reconnecting', error)
          },
        },
        signal,
      )
      if (signal.aborted) return opened.closed
      const since = performance.now()
      source = opened
      socketError = undefined
      syncFilters()
      report('live')
      // The next head would reveal a gap too, but it may be a long time coming.
      follower.poll().catch(() => {})
      const code = await opened.closed
      if (source === opened) source = undefined
      if (performance.now() - since > steadyAfter) failures = 0
      return code
    }

    async function keepConnected(): Promise<void> {
      while (!signal.aborted) {
        let retryAfter = 0
        try {
          // A move that the relay asks for is no break, unless the next try fails.
          if ((await connectOnce()) !== closeCodes.move) report('reconnecting')
        } catch (error) {
          socketError = error as Error
          retryAfter = (error as RpcPassError).retryAfter ?? 0
          report(state.get().status === 'polling' ? 'polling' : 'reconnecting', socketError)
        }
        await sleep(retryAfter * 1000, signal)
        await sleep(backoff(failures++), signal, alarm.signal)
      }
    }

    async function keepPolling(): Promise<void> {
      let wasFailing = false
      while (!signal.aborted) {
        if (state.get().status !== 'live') {
          const error: Error | undefined = await follower.poll().then(
            () => undefined,
            (failure) => failure,
          )
          const { status } = state.get()
          if (status !== 'live' && error) report('reconnecting', error)
          else if (status !== 'live' && socketError) report('polling', socketError)
          // The server is back, so the socket need not sit out its backoff.
          if (wasFailing && !error) wake()
          wasFailing = Boolean(error)
        }
        await sleep(pollingInterval, signal, alarm.signal)
      }
    }

    const stopListening = tokens.state.subscribe(() => {
      const { error } = tokens.state.get()
      if (error?.status === 403) for (const watcher of watchers) watcher.onError(error)
      else if (!error && state.get().status === 'reconnecting') wake()
    })
    report('connecting')
    void keepPolling()
    void keepConnected()
    return {
      follower,
      stop() {
        controller.abort()
        follower.stop()
        stopListening()
        source = undefined
        state.set({ status: 'idle' })
      },
    }
  }

  return {
    state,
    wake,
    drop: () => source?.close(),
    watch(watcher) {
      watchers.add(watcher)
      clearTimeout(ending)
      session ??= start()
      const unwatch = session.follower.watch(watcher)
      syncFilters()
      const { error } = tokens.state.get()
      if (error?.status === 403) watcher.onError(error)
      return () => {
        if (!watchers.delete(watcher)) return
        unwatch()
        if (watchers.size > 0) return syncFilters()
        // Not at once: a remount watches again in the same tick, and must not lose its place.
        ending = setTimeout(() => {
          session?.stop()
          session = undefined
        })
      }
    },
  }
}
