import { type Filter, toParams } from '../chain/filter'
import { type Head, heightOf, isHead, isLog, type Log } from '../chain/node'
import type { Block } from '../follow/steps'
import { fromRpcError, type RpcPassError } from '../protocol/errors'
import { isUnlisted } from '../protocol/verdict'
import { type Notice, openSocket, type Socket, type SocketOptions } from './socket'

type Listeners = {
  onBlock(block: Block): void
  /** The socket is fine, but the relay cannot reach its node. */
  onOutage(error: RpcPassError): void
  /** The filter is outside the app's list of contracts, and will never be served. */
  onUnlisted(filter: Filter, error: RpcPassError): void
}

export type PushSource = Pick<Socket, 'close' | 'closed'> & {
  /** Brings the socket's log subscriptions in line with `filters`. */
  setFilters(filters: Filter[]): void
}

type SentFilter = { filter: Filter; id?: unknown; refusedAt?: number | undefined }

/** Milliseconds before a filter that the relay refused is offered again. */
const retryAfter = 60_000

/** Subscribes over one socket, and hands on each head together with the logs that preceded it. */
export async function openPushSource(
  options: SocketOptions,
  { onBlock, onOutage, onUnlisted }: Listeners,
  signal: AbortSignal,
): Promise<PushSource> {
  /** By filter key. One with no id is not confirmed, so the follower fetches its logs itself. */
  const subscriptions = new Map<string, SentFilter>()
  let logs: Log[] = []
  let previous: string | undefined
  /** The relay has skipped logs up to this block, so the follower must try for itself. */
  let skippedTo = -1

  function onHead(head: Head): void {
    const own = logs.filter((log) => !log.removed && Number(log.blockNumber) === heightOf(head))
    const isWhole = heightOf(head) > skippedTo && own.every((log) => log.blockHash === head.hash)
    const keys = [...subscriptions].filter(([, { id }]) => id && isWhole).map(([key]) => key)
    onBlock({ head, logs: own, covered: new Set(keys), after: previous })
    if (heightOf(head) >= skippedTo) skippedTo = -1
    previous = head.hash
    logs = []
    for (const entry of subscriptions.values())
      if (entry.refusedAt && Date.now() - entry.refusedAt > retryAfter) subscribe(entry)
  }

  function onNotice({ subscription, result, error }: Notice): void {
    if (isLog(result)) logs.push(result)
    else if (isHead(result)) onHead(result)
    else if (error?.data.code === 'logs_refused') {
      for (const entry of subscriptions.values())
        if (entry.id === subscription)
          Object.assign(entry, { id: undefined, refusedAt: Date.now() })
    } else if (error?.data.skipped) skippedTo = Math.max(skippedTo, error.data.skipped.to)
    // The follower finds a reorg for itself.
    else if (error && error.data.code !== 'reorg_too_deep') onOutage(fromRpcError(error))
  }

  const { request, close, closed } = await openSocket(options, onNotice, signal)
  const unsubscribe = (id: unknown): unknown => request('eth_unsubscribe', [id]).catch(() => {})

  function setFilters(filters: Filter[]): void {
    for (const [key, { id }] of subscriptions) {
      if (filters.some((filter) => filter.key === key)) continue
      subscriptions.delete(key)
      if (id) unsubscribe(id)
    }
    for (const filter of filters) {
      if (subscriptions.has(filter.key)) continue
      const entry = { filter }
      subscriptions.set(filter.key, entry)
      subscribe(entry)
    }
  }

  function subscribe(entry: SentFilter): void {
    entry.refusedAt = undefined
    request('eth_subscribe', ['logs', toParams(entry.filter)]).then(
      (id) => {
        if (subscriptions.get(entry.filter.key) === entry) entry.id = id
        else unsubscribe(id)
      },
      (error) => {
        if (isUnlisted(error)) onUnlisted(entry.filter, error)
        else entry.refusedAt = Date.now()
      },
    )
  }

  try {
    await request('eth_subscribe', ['newHeads'])
  } catch (error) {
    close()
    throw error
  }
  return { close, closed, setFilters }
}
