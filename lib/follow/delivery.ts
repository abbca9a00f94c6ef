import type { AskNode, Head } from '../chain/node'
import type { LogLimits } from './log-limits'
import type { RulesOut } from './log-reader'
import { createLogStream, type LogStream } from './log-stream'
import { withPace } from './pace'
import type { Change, Step } from './steps'
import type { Watcher } from './watchers'

type DeliveryOptions = {
  ask: AskNode
  rulesOut?: RulesOut | undefined
  recent: number
  maxReorg: number
  signal: AbortSignal
  onReplaced(head: Head): void
  onStuck(cause: Error | undefined): void
}

/** Logs that are read apart from the main ones, so that neither waits for the other. */
export type Branch = {
  /** Puts its watchers back with the main ones and ends it, if both have caught up. */
  rejoin(): boolean
  stop(): void
}

export type Delivery = {
  watch(watcher: Watcher, branch?: Branch): () => void
  /** Starts a branch where the main logs are, and moves `watchers` to it. */
  branch(watchers: Watcher[], options: Pick<DeliveryOptions, 'ask' | 'onStuck'>): Branch
  /** What the main logs have found the node to allow. */
  limits: LogLimits
  wants(what: 'heads' | 'logs'): boolean
  emit(change: Change): void
}

/** Watchers whose heads wait for their logs. Each head watcher has the last step that it was given. */
type Group = { heads: Map<Watcher, Pick<Step, 'next'>>; logs: Map<Watcher, LogStream> }

/** Takes each change of the chain to its watchers: heads at once, unless their logs are owed. */
export function createDelivery(options: DeliveryOptions): Delivery {
  const groups = new Map<object, Group>()
  const streams = new Map<Branch | undefined, LogStream>()
  let last: Pick<Step, 'next'> = {}
  let sequence = 0

  const groupOf = (watcher: Watcher): Group | undefined => groups.get(watcher.group ?? watcher)

  function announce(group: Group | undefined): void {
    if (!group || options.signal.aborted) return
    let owed = Number.POSITIVE_INFINITY
    for (const stream of group.logs.values()) owed = Math.min(owed, stream.owes())
    for (const [watcher, given] of group.heads)
      for (let step = given.next; step && step.sequence < owed; step = step.next) {
        if (!group.heads.has(watcher)) break
        group.heads.set(watcher, step)
        if (step.kind === 'block' && !step.isQuiet && !step.isUndone) watcher.onData(step.head)
        else if ('error' in step && step.error) watcher.onError(step.error)
      }
  }

  function open(
    own: Pick<DeliveryOptions, 'ask' | 'onStuck' | 'signal' | 'rulesOut'>,
    from?: LogStream,
  ): LogStream {
    const onStuck = (cause: Error | undefined): unknown => own.signal.aborted || own.onStuck(cause)
    function onDone(): void {
      for (const group of new Set([...stream.watchers.all()].map(groupOf))) announce(group)
    }
    const stream = createLogStream({ ...options, ...own, onStuck, onDone }, from?.progress())
    return stream
  }

  function move(watchers: Iterable<Watcher>, from: LogStream, to: LogStream): void {
    for (const watcher of [...watchers]) {
      from.watchers.moveTo(to.watchers, watcher)
      groupOf(watcher)?.logs.set(watcher, to)
    }
  }

  const main = open(options)
  streams.set(undefined, main)
  options.signal.addEventListener('abort', () => {
    for (const branch of streams.keys()) branch?.stop()
  })

  return {
    limits: main.limits,
    wants: (what) => [...groups.values()].some((group) => group[what].size > 0),

    watch(watcher, branch) {
      const key = watcher.group ?? watcher
      const group = groups.get(key) ?? { heads: new Map(), logs: new Map() }
      groups.set(key, group)
      if (watcher.filter) {
        const stream = streams.get(branch) ?? main
        group.logs.set(watcher, stream)
        stream.watchers.add(watcher, watcher.filter, sequence)
        stream.watchers.reach(stream.owes())
      } else {
        group.heads.set(watcher, last)
        watcher.onStart?.()
      }
      return () => {
        group.logs.get(watcher)?.watchers.delete(watcher)
        if (!group.logs.delete(watcher) && !group.heads.delete(watcher)) return
        if (group.logs.size + group.heads.size === 0) groups.delete(key)
        // Later, because a stream may be in the middle of this group's logs.
        else queueMicrotask(() => announce(group))
      }
    },

    branch(watchers, { ask, onStuck }) {
      const stopping = new AbortController()
      const { signal } = stopping
      // It asks for every block, as only quick answers bring its filters back to the others.
      const stream = open(
        { ask: withPace(ask, signal), onStuck, signal, rulesOut: undefined },
        main,
      )
      const branch: Branch = {
        rejoin() {
          if (Number.isFinite(Math.min(main.owes(), stream.owes()))) return false
          main.progress().delivered.merge(stream.progress().delivered)
          move(stream.watchers.all(), stream, main)
          branch.stop()
          return true
        },
        stop() {
          streams.delete(branch)
          stopping.abort()
        },
      }
      move(watchers, main, stream)
      streams.set(branch, stream)
      return branch
    },

    emit(change) {
      const step: Step = Object.assign(change, { sequence: sequence++ })
      // In this order, so that no head slips out before its logs are owed.
      for (const stream of streams.values()) stream.push(step)
      last.next = step
      last = step
      for (const group of groups.values()) announce(group)
    },
  }
}
