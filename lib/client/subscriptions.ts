import { parseSubscription } from '../follow/filter'
import {
  fetched,
  getHead,
  type Head,
  heightOf,
  isHead,
  isPassing,
  type Log,
  type Request,
} from '../follow/node'
import { RpcPassError } from '../protocol/errors'
import { backoff, sleep } from '../protocol/timing'
import type { Stream } from './stream'

/** The `subscribe` of viem's `webSocket` transport, which its watchers call. */
export type Subscribe = (args: {
  params: unknown
  onData(data: { subscription: string; result: unknown }): unknown
  onError?: ((error: Error) => void) | undefined
}) => Promise<{ subscriptionId: string; unsubscribe(): Promise<{ result: boolean }> }>

type Subscriptions = {
  subscribe: Subscribe
  /** The answer to `call`, if it asks for the very block that is being announced. */
  announcedBlock(call: { method: string; params?: unknown }): Promise<unknown> | undefined
}

/** Most heads that wait for a callback. */
const maxWaiting = 2000

/**
 * Feeds viem's watchers from a stream. `watchBlocks` fetches each announced block by number, and
 * those fetches could overtake each other, fail, or land on another fork. So heads are announced
 * one at a time, and the fetch is pinned to the head's hash and retried.
 */
export function createSubscriptions(stream: Stream, request: Request): Subscriptions {
  let announcing: { head: Head; signal: AbortSignal } | undefined
  let count = 0

  async function fetchBlock(head: Head, full: unknown, signal: AbortSignal): Promise<unknown> {
    if (!full && fetched.has(head)) return head
    for (let attempt = 0; !signal.aborted; attempt++) {
      try {
        const block = await request({ method: 'eth_getBlockByHash', params: [head.hash, full] })
        if (block) return block
        // Some nodes forget a block once a reorg has replaced it.
        if ((await getHead(request, heightOf(head))).hash !== head.hash) break
      } catch (error) {
        if (attempt >= 8 && !isPassing(error) && stream.state.get().status === 'live') throw error
      }
      await sleep(backoff(attempt, 5000), signal)
    }
    return null
  }

  const subscribe: Subscribe = async ({ params, onData, onError }) => {
    const subscription = `0x${(++count).toString(16)}`
    const controller = new AbortController()
    const { signal } = controller
    let turn = Promise.resolve()
    let waiting = 0

    async function announce(result: Head | Log): Promise<void> {
      waiting--
      if (signal.aborted) return
      announcing = isHead(result) ? { head: result, signal } : undefined
      let handled: unknown
      try {
        handled = onData({ subscription, result })
      } finally {
        announcing = undefined
      }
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
    let overflowing = false
    const unwatch = stream.watch({
      filter: parseSubscription(params),
      onError: fail,
      onData(result) {
        const full = isHead(result) && waiting >= maxWaiting
        if (full && !overflowing)
          fail(new RpcPassError('gap_too_large', 'Heads were skipped: too many were waiting.'))
        overflowing = full
        if (full) return
        waiting++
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
      if (!announcing || announcing.signal.aborted || method !== 'eth_getBlockByNumber')
        return undefined
      const [number, full] = params as unknown[]
      const { head, signal } = announcing
      return Number(number) === heightOf(head) ? fetchBlock(head, full, signal) : undefined
    },
  }
}
