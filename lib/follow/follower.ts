import { type AskNode, getHead, type Head, notYet, recentBlocks } from '../chain/node'
import { backoff, sleep } from '../protocol/timing'
import { judge } from '../protocol/verdict'
import { createChainTracker, type Reach } from './chain-tracker'
import { createDelivery, type Delivery } from './delivery'
import type { RulesOut } from './log-reader'
import { withPace } from './pace'
import type { Block } from './steps'
import { createWatchdog } from './watchdog'

type FollowerOptions = Reach & {
  ask: AskNode
  rulesOut?: RulesOut | undefined
  /** The head to start after: the best that any node has. @default the node's `latest` */
  findStart?(): Promise<Head>
  /** Called with the cause while heads or logs make no progress, and with none once they do. */
  onStuck?(what: 'heads' | 'logs', cause: Error | undefined): void
}

export type Follower = Omit<Delivery, 'emit' | 'wants'> & {
  /** Takes heads in any order, with gaps, repeats and strays. */
  push(block: Block): void
  /** Asks the node for its head. The first answer is where the stream starts. */
  poll(): Promise<Head>
  /** Of the newest block, once the stream has started. */
  height(): number
  /** The hash of the last head that was pushed or polled. */
  announced(): string | undefined
  /** Asks the node, at the stream's pace. */
  ask: AskNode
  stop(): void
}

const maxQueued = 256

/**
 * Turns an unreliable source of heads into every head and log, once and in order. Heads and logs
 * move on separately, so that logs that are slow to come hold up no head.
 */
export function createFollower(options: FollowerOptions): Follower {
  const { findStart, onStuck, blockTime, maxGap, maxReorg = 128 } = options
  const stopping = new AbortController()
  const { signal } = stopping
  const ask = withPace(options.ask, signal)
  const recent = recentBlocks(blockTime)
  const queue: Block[] = []
  const watchdog = createWatchdog((cause) => signal.aborted || onStuck?.('heads', cause))
  let announced: string | undefined
  let isRunning = false
  let failures = 0

  const { emit, wants, ...delivery } = createDelivery({
    ask,
    rulesOut: options.rulesOut,
    recent,
    maxReorg,
    signal,
    onReplaced: (head) => push({ head }),
    onStuck: (cause) => onStuck?.('logs', cause),
  })
  const tracker = createChainTracker({
    ask,
    maxGap,
    maxReorg,
    blockTime,
    recent,
    wants,
    emit(change) {
      failures = 0
      watchdog.progress()
      emit(change)
    },
  })

  function push(block: Block): void {
    if (signal.aborted) return
    announced = block.head.hash
    // What falls off is fetched later, like any other gap.
    if (queue.push(block) > maxQueued) queue.shift()
    if (!isRunning) void run()
  }

  async function run(): Promise<void> {
    isRunning = true
    for (let block = queue.shift(); block && !signal.aborted; block = queue.shift()) {
      watchdog.start()
      try {
        await tracker.advance(block)
        failures = 0
      } catch (error) {
        watchdog.failed(error)
        await sleep(backoff(failures++, judge(error) === 'not-yet' ? 1000 : 5000), signal)
        // It may be an orphan that the node never had, so a newer head takes its place.
        const newer = queue.splice(0).filter(({ head }) => !tracker.isStale(head))
        queue.push(...(newer.length > 0 ? newer : [block]))
      }
    }
    if (signal.aborted || !tracker.isNodeBehind()) watchdog.progress(true)
    else watchdog.failed(notYet('The node is far behind the blocks that it gave before.'))
    isRunning = false
  }

  return {
    ...delivery,
    ask,
    push,
    height: tracker.height,
    announced: () => announced,
    async poll() {
      const head = await (announced === undefined && findStart
        ? findStart()
        : getHead(ask, 'latest'))
      tracker.startAfter(head)
      push({ head })
      return head
    },
    stop() {
      stopping.abort()
      watchdog.progress(true)
    },
  }
}
