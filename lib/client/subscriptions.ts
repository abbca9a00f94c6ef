import { parseSubscription } from '../chain/filter'
import { type Head, heightOf, isHead, type Log } from '../chain/node'
import { parallel } from '../follow/pace'
import { skipped } from '../follow/steps'
import type { BlockRange } from '../protocol/errors'
import type { Sightings } from './sightings'
import type { Stream } from './stream'
import { fetchWholeBlock } from './whole-block'

/** The `subscribe` of viem's `webSocket` transport, which its watchers call. */
export type Subscribe = (args: {
  params: unknown
  onData(data: { subscription: string; result: unknown }): unknown
  onError?: ((error: Error) => void) | undefined
}) => Promise<{ subscriptionId: string; unsubscribe(): Promise<{ result: boolean }> }>

export type ViemSubscriptions = {
  subscribe: Subscribe
  /** The answer to `call`, if it asks for the very block that is being announced. */
  announcedBlock(call: { method: string; params?: unknown }): Promise<unknown> | undefined
}

/** A head that waits for its callback, and its block if that has been asked for. */
type Waiting = { head: Head; block?: { full: unknown; answer: Promise<unknown> } }

/** Most heads that wait for a callback. */
const maxWaiting = 2000

/**
 * Feeds viem's watchers from a stream. `watchBlocks` fetches each announced block by number, and
 * those fetches could overtake each other, fail, or land on another fork. So heads are announced
 * one at a time, and their blocks are fetched ahead, by hash.
 */
export function createSubscriptions(stream: Stream, sightings: Sightings): ViemSubscriptions {
  let announcing: { head: Head; getBlock(full: unknown): Promise<unknown> | undefined } | undefined
  let count = 0

  const subscribe: Subscribe = async ({ params, onData, onError }) => {
    const subscription = `0x${(++count).toString(16)}`
    const controller = new AbortController()
    const { signal } = controller
    const waiting: Waiting[] = []
    let turn = Promise.resolve()
    /** How the callback asked for its last block, if it did. */
    let wanted: { full: unknown } | undefined
    let overflow: BlockRange | undefined

    function blockOf(item: Waiting, full: unknown): Promise<unknown> {
      if (!item.block || item.block.full !== full) {
        item.block = { full, answer: fetchWholeBlock(stream.ask, item.head, full, signal) }
        item.block.answer.catch(() => {})
      }
      return item.block.answer
    }

    function fetchAhead(): void {
      if (wanted) for (const item of waiting.slice(0, parallel * 2)) void blockOf(item, wanted.full)
    }

    async function announce(result: Head | Log): Promise<void> {
      const item = isHead(result) ? waiting.shift() : undefined
      if (signal.aborted) return
      wanted = undefined
      announcing = item && {
        head: item.head,
        getBlock(full) {
          wanted = { full }
          return signal.aborted ? undefined : blockOf(item, full)
        },
      }
      let handled: unknown
      try {
        handled = onData({ subscription, result })
      } finally {
        announcing = undefined
      }
      fetchAhead()
      await handled
    }

    /** An app's callback that throws must not end the stream. */
    function enqueue(step: () => unknown): void {
      turn = turn
        .then(step)
        .catch((error) => (onError ?? console.error)(error))
        .then(() => {}, console.error)
    }

    const fail = (error: Error): void => enqueue(() => signal.aborted || onError?.(error))

    /** Drops heads from when too many are waiting until those are done, and then says which. */
    function admits(head: Head): boolean {
      if (!overflow && waiting.length < maxWaiting) return true
      if (!overflow)
        enqueue(() => {
          const range = overflow as BlockRange
          overflow = undefined
          if (!signal.aborted)
            onError?.(skipped('gap_too_large', 'the heads', range, 'too many were waiting'))
        })
      overflow = { from: overflow?.from ?? heightOf(head), to: heightOf(head) }
      return false
    }

    const unwatch = stream.watch({
      filter: parseSubscription(params),
      onError: fail,
      onData(result) {
        sightings.streamed(result)
        if (isHead(result)) {
          if (!admits(result)) return
          waiting.push({ head: result })
          fetchAhead()
        }
        enqueue(() => announce(result))
      },
    })
    return {
      subscriptionId: subscription,
      async unsubscribe() {
        controller.abort()
        unwatch()
        return { result: true }
      },
    }
  }

  return {
    subscribe,
    announcedBlock({ method, params }) {
      if (!announcing || method !== 'eth_getBlockByNumber') return undefined
      const [number, full] = params as unknown[]
      return Number(number) === heightOf(announcing.head) ? announcing.getBlock(full) : undefined
    },
  }
}
