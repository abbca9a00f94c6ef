import type { Head } from '../chain/node'
import { backoff, sleep } from '../protocol/timing'
import { createObservable } from './observable'
import type { Sightings } from './sightings'
import type { Stream, StreamOptions } from './stream'
import type { StreamState } from './stream-status'
import type { ViemSubscriptions } from './subscriptions'

type Streaming = ViemSubscriptions & { stream: Stream }

/** A stream and viem's subscriptions on it, which stand in for the real ones until those have loaded. */
export function createLazyStream(options: StreamOptions, sightings: Sightings): Streaming {
  const state = createObservable<StreamState>({ status: 'idle' })
  let real: Streaming | undefined
  let loading: Promise<Streaming> | undefined
  let isPaused = false

  async function fetchCode(): Promise<Streaming> {
    // Asked now, so that no block is missed however long the code takes.
    const early: Promise<Head>[] = [options.findStart()]
    early[0]?.catch(() => void early.pop())
    const findStart = (): Promise<Head> => early.pop() ?? options.findStart()
    state.set({ status: 'connecting' })
    for (let failures = 0; ; failures++)
      try {
        const { createStream, createSubscriptions } = await import('./stream-code')
        const stream = createStream({ ...options, findStart }, state)
        stream.setPaused(isPaused)
        real = { stream, ...createSubscriptions(stream, sightings) }
        return real
      } catch (error) {
        state.set({ status: 'reconnecting', error: error as Error })
        await sleep(backoff(failures))
      }
  }

  function load(): Promise<Streaming> {
    loading ??= fetchCode()
    return loading
  }

  return {
    subscribe: async (args) => (real ?? (await load())).subscribe(args),
    announcedBlock: (call) => real?.announcedBlock(call),
    stream: {
      state,
      ask: (call) => (real?.stream ?? options).ask(call),
      announced: () => real?.stream.announced(),
      wake: () => real?.stream.wake(),
      drop: () => real?.stream.drop(),
      setPaused(value) {
        isPaused = value
        real?.stream.setPaused(value)
      },
      watch(watcher) {
        if (real) return real.stream.watch(watcher)
        const watching = load().then(({ stream }) => stream.watch(watcher))
        return () => void watching.then((stop) => stop())
      },
    },
  }
}
