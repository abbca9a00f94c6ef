import { type Head, isHead } from '../../follow/node'
import { backoff, sleep } from '../../protocol/timing'
import type { Log } from '../../telemetry/log'
import type { Ceiling } from '../upstream/daily-ceiling'
import type { Redact } from '../upstream/redact'
import { socketEndpoint } from '../upstream/socket-endpoint'

export type HeadSocketOptions = {
  chainId: number
  /** In failover order. */
  sockets: { name: string; url: string }[]
  timeout: number
  coolDown: number
  redact: Redact
  ceiling: Ceiling | undefined
  log: Log
}

export type HeadSocket = {
  isLive(): boolean
  /** Gives up on the current node, which has gone quiet while the chain moved on. */
  abandon(): void
}

/** Keeps one `newHeads` subscription open on the first node that works, until `signal` aborts. */
export function subscribeToHeads(
  { chainId: chain, sockets, timeout, coolDown, redact, ceiling, log }: HeadSocketOptions,
  listeners: { onHead(head: Head): void; onChange(): void },
  signal: AbortSignal,
): HeadSocket {
  const nodes = sockets.map((socket) => ({ ...socket, coolUntil: 0 }))
  let hangUp: ((cause: string) => void) | undefined
  let live = false
  let failures = 0

  function onNotice(result: unknown): void {
    if (!isHead(result)) return
    failures = 0
    try {
      listeners.onHead(JSON.parse(redact({ kind: 'result', json: JSON.stringify(result) }).json))
    } catch {
      hangUp?.('malformed head')
    }
  }

  /** Resolves with why the subscription ended. */
  async function listen(url: string): Promise<string> {
    let end: (cause: string) => void = () => {}
    const ended = new Promise<string>((resolve) => {
      end = resolve
    })
    hangUp = end
    const endpoint = socketEndpoint({ url, timeout, onNotice, onClose: () => end('closed') })
    try {
      await ceiling?.()
      const { kind } = await endpoint.call({ method: 'eth_subscribe', params: '["newHeads"]' })
      if (kind === 'error') return 'subscription refused'
      live = true
      listeners.onChange()
      return await ended
    } catch (error) {
      return (error as Error).message
    } finally {
      if (live) {
        live = false
        listeners.onChange()
      }
      await endpoint.close()
    }
  }

  async function run(): Promise<void> {
    while (!signal.aborted) {
      const now = Date.now()
      const [node] = nodes.toSorted(
        (a, b) => Math.max(a.coolUntil, now) - Math.max(b.coolUntil, now),
      )
      if (!node) return
      const cause = await listen(node.url)
      if (signal.aborted) return
      if (node.coolUntil <= Date.now())
        log('warn', 'feed_lost', { chain, upstream: node.name, cause })
      node.coolUntil = Date.now() + coolDown
      await sleep(backoff(failures++, coolDown), signal)
    }
  }

  signal.addEventListener('abort', () => hangUp?.('stopped'))
  void run()
  return { isLive: () => live, abandon: () => hangUp?.('stalled') }
}
