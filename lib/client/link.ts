import type { Filter } from '../chain/filter'
import type { Follower } from '../follow/follower'
import type { RpcPassError } from '../protocol/errors'
import { backoff, sleep } from '../protocol/timing'
import { closeCodes } from '../protocol/wire'
import { openPushSource, type PushSource } from './push-source'
import type { SocketOptions } from './socket'
import { createStatus, type StreamState } from './stream-status'

export type LinkOptions = SocketOptions & {
  /** The chain's usual milliseconds between blocks, if it has any. */
  blockTime: number | undefined
  /** Milliseconds between polls while the socket is down. */
  pollingInterval: number
}

type Owner = {
  follower: Follower
  filters(): Filter[]
  onUnlisted(filter: Filter, error: RpcPassError): void
  publish(state: StreamState): void
}

export type Link = {
  status: ReturnType<typeof createStatus>
  syncFilters(): void
  wake(): void
  drop(): void
  close(): void
}

/** A socket that lasts this many milliseconds resets the backoff. */
const steadyAfter = 1000

/** Feeds a follower until it is closed: over a socket when there is one, and by polling when not. */
export function openLink(options: LinkOptions, owner: Owner): Link {
  const { blockTime, pollingInterval } = options
  const { follower, filters, onUnlisted, publish } = owner
  const controller = new AbortController()
  const { signal } = controller
  const status = createStatus(blockTime, publish, signal)
  let source: PushSource | undefined
  let wakeUp = new AbortController()
  let failures = 0
  let socketError: Error | undefined

  function wake(): void {
    wakeUp.abort()
    wakeUp = new AbortController()
  }

  async function connectOnce(): Promise<number> {
    const opened = await openPushSource(
      options,
      {
        onBlock(block) {
          status.set('live')
          status.sawHead(block.head)
          follower.push(block)
        },
        onUnlisted,
        onOutage(error) {
          socketError = error
          status.set('reconnecting', error)
        },
      },
      signal,
    )
    if (signal.aborted) return opened.closed
    const since = performance.now()
    source = opened
    socketError = undefined
    opened.setFilters(filters())
    status.set('live')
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
        if ((await connectOnce()) === closeCodes.move) status.moving()
        else status.set('reconnecting')
      } catch (error) {
        socketError = error as Error
        retryAfter = (error as RpcPassError).retryAfter ?? 0
        status.set(status.link() === 'polling' ? 'polling' : 'reconnecting', socketError)
      }
      await sleep(retryAfter * 1000, signal)
      await sleep(backoff(failures++), signal, wakeUp.signal)
    }
  }

  async function keepPolling(): Promise<void> {
    let wasFailing = false
    while (!signal.aborted) {
      if (status.link() !== 'live' || status.areHeadsStuck()) {
        const error: Error | undefined = await follower.poll().then(
          (head) => void status.sawHead(head),
          (failure) => failure,
        )
        if (status.link() !== 'live' && error) status.set('reconnecting', error)
        else if (status.link() !== 'live' && socketError) status.set('polling', socketError)
        // The server is back, so the socket need not sit out its backoff.
        if (wasFailing && !error) wake()
        wasFailing = Boolean(error)
      }
      await sleep(pollingInterval, signal, wakeUp.signal)
    }
  }

  status.set('connecting')
  void keepPolling()
  void keepConnected()
  return {
    status,
    wake,
    syncFilters: () => source?.setFilters(filters()),
    drop: () => source?.close(),
    close: () => controller.abort(),
  }
}
