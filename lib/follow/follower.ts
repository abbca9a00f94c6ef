import { RpcPassError } from '../protocol/errors'
import { backoff } from '../protocol/timing'
import { History } from './history'
import { createLogReader } from './log-reader'
import { getHead, getHeads, type Head, heightOf, type Log, type Request, unsettled } from './node'
import { type Watcher, Watchers } from './watchers'

/** A head from a push source, with its logs for the filters whose keys are in `covered`. */
export type Block = { head: Head; logs?: Log[]; covered?: ReadonlySet<string> }

type FollowerOptions = {
  request: Request
  /** Called with the error when catching up fails and will be retried, and with none once it works. */
  onTrouble?: (error: Error | undefined) => void
  /** Most missed blocks to fetch. @default 1000 */
  maxGap?: number
  /** Deepest reorg to undo, in blocks. @default 128 */
  maxReorg?: number
}

export type Follower = {
  watch(watcher: Watcher): () => void
  /** Takes heads in any order, with gaps, repeats and strays. */
  push(block: Block): void
  /** Asks the node for its head. The first answer is where the stream starts. */
  poll(): Promise<Head>
  stop(): void
}

/** Blocks fetched at once while catching up. */
const stride = 20
const maxQueued = 100

/** Turns an unreliable source of heads into every head and log, once and in order. */
export function createFollower(options: FollowerOptions): Follower {
  const { onTrouble, maxGap = 1000, maxReorg = 128 } = options
  const request: Request = (call) =>
    stopped ? Promise.reject(new Error('Stopped.')) : options.request(call)
  const readLogs = createLogReader(request)
  const watchers = new Watchers()
  const queue: Block[] = []
  let history: History
  let running = false
  let stopped = false
  let failures = 0
  let retry: ReturnType<typeof setTimeout> | undefined

  function push(block: Block): void {
    if (stopped) return
    history ??= new History(block.head, maxReorg)
    // What falls off is fetched later, like any other gap.
    if (queue.push(block) > maxQueued) queue.shift()
    if (!running) void drain()
  }

  async function poll(): Promise<Head> {
    const head = await getHead(request, 'latest')
    if (!history) {
      history = new History(head, maxReorg)
      history.add(head, [], -1)
    }
    push({ head })
    return head
  }

  async function drain(): Promise<void> {
    running = true
    clearTimeout(retry)
    let block = queue.shift()
    try {
      for (; block; block = queue.shift()) await advance(block)
      if (failures > 0) onTrouble?.(undefined)
      failures = 0
    } catch (error) {
      retryLater(error as Error, queue.splice(0).at(-1) ?? block)
    }
    running = false
  }

  function retryLater(error: Error, wanted?: Block): void {
    if (stopped) return
    // One failure is routine: a reorg, or a node a block behind its own announcement.
    if (failures > 0) onTrouble?.(error)
    clearTimeout(retry)
    retry = setTimeout(
      () =>
        getHead(request, 'latest').then((head) => {
          push({ head })
          // A node that lags gets a few tries to reach what was announced. That may be an orphan.
          if (wanted && heightOf(wanted.head) > heightOf(head) && failures < 4) push(wanted)
        }, retryLater),
      backoff(failures++, 5000),
    )
  }

  /** Moves the stream to `target`. Unless that extends the tip, the node decides what is true. */
  async function advance(target: Block): Promise<void> {
    while (!history.isOld(target.head)) {
      const { tip } = history
      const height = heightOf(target.head)
      if (target.head.parentHash === tip.hash && height === tip.height + 1)
        return deliver(withQueuedChildren(target))

      if (height - tip.height - 1 > maxGap) return skipGap()

      const from = Math.min(tip.height + 1, height)
      const to = Math.max(from, Math.min(tip.height + stride, height - 1))
      const heads = await getHeads(request, from, to)
      const first = heads[0] as Head
      if (history.isOld(first)) return
      if (first.parentHash === tip.hash) {
        await deliver(heads.map((head) => ({ head })))
        if (history.tip.height >= height) return
      } else if (!(await rewind(first))) return
    }
  }

  function withQueuedChildren(first: Block): Block[] {
    const run = [first]
    while (run.length < stride && queue[0]?.head.parentHash === run.at(-1)?.head.hash)
      run.push(queue.shift() as Block)
    return run
  }

  /** Undoes blocks back to where the node's chain, which holds `fork`, meets ours. */
  async function rewind(fork: Head): Promise<boolean> {
    const { entries, oldest, tip, trimmed } = history
    let head = fork
    const parent = (): number => heightOf(head) - 1 - oldest.height
    while (parent() >= 0 && entries[parent()]?.hash !== head.parentHash) {
      const previous = await getHead(request, heightOf(head) - 1)
      if (previous.hash !== head.parentHash) throw unsettled('The chain changed during a reorg.')
      head = previous
    }
    const lost = parent() < 0 && trimmed ? await getHead(request, 'latest') : undefined

    for (const { logs, sequence } of entries.splice(Math.max(parent() + 1, 0)).reverse())
      watchers.emitLogs(logs.map((log) => ({ ...log, removed: true })).reverse(), sequence)
    if (entries.length === 0) history = new History(head, maxReorg)
    if (!lost) return true
    const depth = tip.height - oldest.height
    resumeAt(lost, new RpcPassError('reorg_too_deep', `A reorg undid over ${depth} blocks.`))
    return false
  }

  async function skipGap(): Promise<void> {
    const head = await getHead(request, 'latest')
    const [from, to] = [history.tip.height + 1, heightOf(head) - 1]
    if (to - from < maxGap) return void queue.unshift({ head })
    const message = `Blocks ${from} to ${to} were missed, more than the ${maxGap} that are fetched.`
    resumeAt(head, new RpcPassError('gap_too_large', message))
  }

  function resumeAt(head: Head, reason: RpcPassError): void {
    history = new History(head, maxReorg)
    queue.unshift({ head })
    watchers.emitError(reason)
  }

  /** Emits `blocks`, which follow on from the tip, reading the logs that did not come with them. */
  async function deliver(blocks: Block[]): Promise<void> {
    while (blocks.length > 0)
      await watchers.withFilters(async (filters) => {
        const first = blocks[0] as Block
        const heads = blocks.map((block) => block.head)
        const { count, logs, refused } = filters.every(({ key }) => first.covered?.has(key))
          ? { count: 1, logs: first.logs ?? [], refused: [] }
          : await readLogs(heads, filters)
        if (refused.length > 0) {
          const message = `The node refused this filter's logs for block ${heightOf(first.head)}.`
          watchers.emitError(new RpcPassError('logs_refused', message), refused)
        }
        for (const { head } of blocks.splice(0, count)) {
          const own = logsOf(head, logs)
          const sequence = watchers.sequence++
          history.add(head, own, sequence)
          watchers.emitLogs(own, sequence)
          watchers.emitHead(head)
        }
      })
  }

  return {
    push,
    poll,
    watch(watcher) {
      watchers.add(watcher)
      return () => watchers.delete(watcher)
    },
    stop() {
      stopped = true
      clearTimeout(retry)
    },
  }
}

/** One block's logs, once each and in order. */
function logsOf(head: Head, logs: Log[]): Log[] {
  const own = logs.filter((log) => log.blockHash === head.hash && !log.removed)
  const byIndex = new Map(own.map((log) => [Number(log.logIndex), log]))
  return [...byIndex].sort(([a], [b]) => a - b).map(([, log]) => log)
}
