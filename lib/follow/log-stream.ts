import type { Filter } from '../chain/filter'
import { type AskNode, getHead, type Head, heightOf, inOrder, type Log } from '../chain/node'
import type { RpcPassError } from '../protocol/errors'
import { backoff, sleep } from '../protocol/timing'
import { asUnlisted, isUnlisted, judge } from '../protocol/verdict'
import { DeliveredLogs } from './delivered-logs'
import { createLogLimits, type LogLimits, type Refusal } from './log-limits'
import { createLogReader, type RulesOut } from './log-reader'
import { type BlockStep, reorgTooDeep, type Step, skipped } from './steps'
import { createWatchdog } from './watchdog'
import { LogWatchers, refusedFilter } from './watchers'

type LogStreamOptions = {
  ask: AskNode
  rulesOut?: RulesOut | undefined
  recent: number
  maxReorg: number
  signal: AbortSignal
  /** The logs of a step are out. */
  onDone(): void
  onReplaced(head: Head): void
  onStuck(cause: Error | undefined): void
}

/** Where a stream is: another can start from the same place. */
export type Progress = {
  steps: Step[]
  /** The last block of the first step, if that is a gap, whose logs are out or were skipped. */
  readTo: number
  newest: Head | undefined
  delivered: DeliveredLogs
}

export type LogStream = {
  watchers: LogWatchers
  progress(): Progress
  /** The sequence number of the first step whose logs are not out. */
  owes(): number
  limits: LogLimits
  push(step: Step): void
}

/** Milliseconds for which a node may give blocks but not their logs. */
const patience = { failing: 30_000, rateLimited: 120_000 }
/** Most milliseconds to wait for more blocks of a catch-up, or for slow nodes to reach a gap. */
const gatherFor = 2000

/** Turns the steps of a chain into logs, in order, at whatever pace the node allows. */
export function createLogStream(options: LogStreamOptions, from?: Progress): LogStream {
  const { ask, maxReorg, signal, onDone } = options
  const limits = createLogLimits(ask)
  const reader = createLogReader({ ...options, limits })
  const watchers = new LogWatchers()
  const watchdog = createWatchdog(options.onStuck)
  const steps = [...(from?.steps ?? [])]
  const delivered = new DeliveredLogs(maxReorg, from?.delivered)
  let { newest, readTo = -1 } = from ?? {}
  let gathering: AbortController | undefined
  let pushedAt = 0
  let isRunning = false
  let failingSince: number | undefined
  let failures = 0
  let gaveUp = false
  let isReorgReported = false

  function finish(): void {
    const step = steps.shift() as Step
    readTo = -1
    onDone()
    watchers.reach(step.sequence + 1)
  }

  function deliver(step: Step & BlockStep, all: Log[], refused?: ReadonlySet<string>): void {
    if (!step.isUndone) {
      const logs = inOrder(all)
      delivered.add(step, { logs, refused })
      isReorgReported = false
      watchers.emit(logs, step.sequence, refused)
    }
    finish()
  }

  function undo(block: BlockStep): void {
    const { sequence } = block as Step
    const { logs, refused, isForgotten } = delivered.take(block)
    watchers.emit(logs.map((log) => ({ ...log, removed: true })).reverse(), sequence, refused)
    if (isForgotten) fail(reorgTooDeep(), sequence)
  }

  function fail(error: RpcPassError, sequence: number): void {
    if (error.code === 'reorg_too_deep' && isReorgReported) return
    isReorgReported = error.code === 'reorg_too_deep'
    watchers.fail(error, sequence)
  }

  /** The first block that the stream still owes logs for. */
  function position(step: Step): number {
    if (step.kind === 'gap') return Math.max(step.from, readTo + 1)
    return step.kind === 'block' ? heightOf(step.head) : -1
  }

  /** Deals with the first step, and with those after it that can be read along with it. */
  async function take(step: Step): Promise<void> {
    const filters = watchers.filtersAt(step.sequence)
    if (step.kind === 'undo') undo(step.block)
    else if (step.kind === 'error') fail(step.error, step.sequence)
    else if (step.kind === 'gap' && step.isLost)
      fail(skipped('gap_too_large', 'the logs', step, 'only two hours are read'), step.sequence)
    else if (step.kind === 'gap' && filters.length > 0 && position(step) <= step.to)
      return readGap(step, filters)
    else if (step.kind === 'block' && !step.isUndone && filters.length > 0)
      return isCovered(step, filters) ? deliver(step, step.logs ?? []) : readBlocks(step, filters)
    finish()
  }

  async function readGap(step: Step & { kind: 'gap' }, filters: Filter[]): Promise<void> {
    if (readTo < 0) await sleep(gatherFor, signal)
    const from = position(step)
    readTo = from - 1
    const refused = limits.refused(filters, from)
    const isLasting = limits.refused(filters, -1).size === refused.size
    const to = isLasting ? Math.min(from + limits.span() - 1, step.to) : from
    const logs = await reader.range(without(filters, refused), from, to)
    readTo = to
    reportRefused(refused, from, to, step.sequence)
    watchers.emit(inOrder(logs), step.sequence, refused)
  }

  async function readBlocks(first: Step & BlockStep, filters: Filter[]): Promise<void> {
    if (isCatchingUp()) {
      gathering = new AbortController()
      await sleep(gatherFor, signal, gathering.signal)
    }
    const from = heightOf(first.head)
    const refused = limits.refused(filters, from)
    const isLasting = limits.refused(filters, -1).size === refused.size
    const run = [first]
    for (const step of isLasting ? steps.slice(1) : []) {
      if (step.kind !== 'block' || step.isUndone || heightOf(step.head) - from >= limits.span())
        break
      if (isCovered(step, filters) || watchers.isStartingAt(step.sequence)) break
      run.push(step)
    }
    const heads = run.map(({ head }) => head)
    const reads = await reader.blocks(without(filters, refused), heads, newest ?? first.head)
    for (const [i, step] of run.entries()) {
      const logs = await (reads[i] as Promise<Log[]>)
      if (!step.isUndone) reportRefused(refused, position(step), position(step), step.sequence)
      deliver(step, logs, refused)
      succeed()
    }
  }

  function reportRefused(keys: Set<string>, from: number, to: number, sequence: number): void {
    if (keys.size > 0)
      watchers.fail(
        skipped('logs_refused', 'the logs', { from, to }, refusedFilter),
        sequence,
        keys,
      )
  }

  function isCatchingUp(): boolean {
    const last = steps.at(-1)
    const isDue = last?.kind === 'block' && last.hasMore && Date.now() - pushedAt < gatherFor
    return isDue && steps.length < Math.min(limits.span(), 100)
  }

  /** Leaves out the logs of all blocks up to `to`, as far as no reorg intervenes. */
  function skip(code: 'gap_too_large' | 'logs_refused', to: number, why: string): void {
    const passed: Step[] = []
    for (const step of steps) {
      const isOwed = step.kind === 'block' || (step.kind === 'gap' && !step.isLost)
      if (!isOwed || position(step) > to || (passed[0] && watchers.isStartingAt(step.sequence)))
        break
      passed.push(step)
    }
    const [first, last] = [passed[0], passed.at(-1)]
    if (!first || !last) return
    const end = last.kind === 'gap' ? Math.min(last.to, to) : position(last)
    fail(skipped(code, 'the logs', { from: position(first), to: end }, why), first.sequence)
    for (const step of passed)
      if (step === last && step.kind === 'gap') readTo = end
      else finish()
  }

  /** Gives whether something was learned or skipped, so that the next try need not wait. */
  async function recover(refusal: Refusal): Promise<boolean> {
    const since = failingSince ?? Date.now()
    failingSince = since
    const step = steps[0] as Step
    if (step.kind === 'block' && step.isUndone) return true
    const [only, ...others] = refusal.query.filters
    if (only && others.length === 0 && isUnlisted(refusal.error)) {
      watchers.end(only.key, asUnlisted(refusal.error))
      return true
    }
    if (await limits.learnFrom(refusal).catch(() => false)) return true

    const verdict = judge(refusal.error)
    const isOverdue =
      Date.now() - since >= patience[verdict === 'rate-limit' ? 'rateLimited' : 'failing']
    const from = position(step)
    const top = newest ? heightOf(newest) : from
    if (verdict !== 'not-yet' || isOverdue) {
      // A node that gives no blocks either is simply down, and that time does not count.
      failingSince = undefined
      await getHead(ask, 'latest')
      failingSince = since
    }
    if (isOverdue || ['missing', 'invalid', 'denied'].includes(verdict)) {
      const first = await limits.firstWithLogs(from, top).catch(() => undefined)
      // With room to spare, since what a node keeps moves on while we read.
      const to = first && first - 1 + Math.floor((top - first) / 20)
      if (to) skip('gap_too_large', to, 'the node does not have them')
      if (to) return true
    }
    if (!isOverdue) return false
    skip('logs_refused', gaveUp || step.kind === 'gap' ? top : from, 'the node does not give them')
    failingSince = undefined
    gaveUp = true
    return true
  }

  function succeed(): void {
    failures = 0
    gaveUp = false
    failingSince = undefined
    watchdog.progress()
  }

  async function run(): Promise<void> {
    isRunning = true
    while (steps[0] && !signal.aborted) {
      watchdog.start()
      try {
        await take(steps[0])
        succeed()
      } catch (thrown) {
        const refusal = thrown as Refusal
        // Anything but a refusal is a bug, which must show as a stuck stream and not end the process.
        watchdog.failed(refusal.error ?? thrown)
        if (!refusal.query || !(await recover(refusal).catch(() => false)))
          await sleep(backoff(failures++, judge(refusal.error) === 'not-yet' ? 1000 : 5000), signal)
      }
    }
    watchdog.progress(true)
    isRunning = false
  }

  signal.addEventListener('abort', () => watchers.clear())
  // Once its watchers have been moved in.
  queueMicrotask(() => isRunning || run())
  return {
    watchers,
    progress: () => ({ steps, readTo, newest, delivered }),
    owes: () => steps[0]?.sequence ?? Number.POSITIVE_INFINITY,
    limits,
    push(step) {
      steps.push(step)
      pushedAt = Date.now()
      if (step.kind === 'block') newest = step.head
      if (!isCatchingUp()) gathering?.abort()
      if (!isRunning) void run()
    },
  }
}

function isCovered({ covered }: BlockStep, filters: Filter[]): boolean {
  return filters.every(({ key }) => covered?.has(key))
}

function without(filters: Filter[], keys: Set<string>): Filter[] {
  return filters.filter(({ key }) => !keys.has(key))
}
