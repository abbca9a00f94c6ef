import type { Update } from '../../chain/cursor'
import type { AskNode } from '../../chain/node'
import { backoff, sleep } from '../../protocol/timing'
import { createObservable } from '../observable'
import type { Stream, StreamOptions } from './stream'
import type { StreamState } from './stream-status'
import type { ViemSubscriptions } from './subscriptions'

type Streaming = ViemSubscriptions & { stream: Stream }

/** A stream and viem's subscriptions on it, which stand in for the real ones until those have loaded. */
export function createLazyStream(
  options: Omit<StreamOptions, 'findStart'>,
  askRelay: AskNode,
): Streaming {
  const state = createObservable<StreamState>({ status: 'idle' })
  const askForStart = (): Promise<Update[]> => options.poll({ heads: 'none' })
  let real: Streaming | undefined
  let loading: Promise<Streaming> | undefined
  let isPaused = false

  async function fetchCode(): Promise<Streaming> {
    // Asked now, so that no block is missed however long the code takes.
    const early = [askForStart()]
    early[0]?.catch(() => void early.pop())
    const findStart = (): Promise<Update[]> => early.pop() ?? askForStart()
    state.set({ status: 'connecting' })
    for (let failures = 0; ; failures++)
      try {
        const { createStream, createSubscriptions } = await import('./stream-code')
        const stream = createStream({ ...options, findStart }, state)
        stream.setPaused(isPaused)
        real = { stream, ...createSubscriptions(stream, askRelay) }
        // The watchers that waited take it now. For any later one it would be out of date.
        setTimeout(() => early.pop())
        return real
      } catch (error) {
        state.set({ status: 'reconnecting', error: error as Error })
        await sleep(backoff(failures))
      }
  }

  return {
    async subscribe(args) {
      loading ??= fetchCode()
      return (real ?? (await loading)).subscribe(args)
    },
    announcedBlock: (call) => real?.announcedBlock(call),
    stream: {
      state,
      wake: () => real?.stream.wake(),
      drop: () => real?.stream.drop(),
      setPaused(value) {
        isPaused = value
        real?.stream.setPaused(value)
      },
    },
  }
}
