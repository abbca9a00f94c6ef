import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Channels } from './redis-channels'

export type BanList = {
  read(): Promise<ReadonlySet<string>>
  /** Tells every instance of a change that has been made to the list. */
  announce(visitor: string, isRevoked: boolean): Promise<void>
}

type Change = [database: number, visitor: string, isRevoked: boolean]

type BanListOptions = {
  channels: Channels
  channel: string
  database: number
  /** Milliseconds for which a copy is good while changes are announced. */
  recheck: number
  /** Gives nothing if Redis cannot be reached. */
  load(): Promise<string[] | undefined>
}

/** Milliseconds for which a copy is good. */
const lifetime = {
  /** With no subscription to say when it has changed. */
  unwatched: 2000,
  /** Since its last use: a process that was frozen for longer may have lost its link unawares. */
  unused: 90_000,
}
/** Milliseconds without use after which the process may just have been woken. */
const napAfter = 1500
/**
 * Milliseconds after an announcement in which the list may come from a replica that lacks the
 * change. Until then the announcement overrules the list, and the list is read as if unwatched.
 */
const replicaLag = 30_000

/** A copy of the ban list, which is read again when a change is announced rather than all the time. */
export function createBanList(options: BanListOptions): BanList {
  const { channels, channel, database, recheck, load } = options
  const announced = new Map<string, boolean | undefined>()
  let settledAt = 0
  let visitors: ReadonlySet<string> = new Set()
  let goodUntil = 0
  let usedAt = 0
  let doubts = 0
  let isWatched = false
  let loading: Promise<ReadonlySet<string>> | undefined
  let waking: Promise<void> | undefined

  function doubt(): void {
    doubts++
    goodUntil = 0
  }

  function onChange(isListening: boolean): void {
    // Either way, an announcement may have been missed, and may have undone an earlier one.
    if (isWatched !== isListening) doubt()
    if (isWatched && !isListening) announced.clear()
    isWatched = isListening
  }

  function onMessage(message: string): void {
    const now = performance.now()
    const [from, visitor, isRevoked] = parse(message)
    // All of a server's databases share its channels.
    if (from !== undefined && from !== database) return
    if (now >= settledAt || visitor === undefined) announced.clear()
    if (visitor !== undefined) announced.set(visitor, isRevoked)
    settledAt = now + replicaLag
    doubt()
  }

  async function reload(): Promise<ReadonlySet<string>> {
    channels.listen(channel, { onMessage, onChange })
    const [at, before] = [performance.now(), doubts]
    const loaded = await load()
    // Bans that are known stay in force through an outage.
    const list = new Set(loaded ?? visitors)
    const isSettled = at >= settledAt
    for (const [visitor, isRevoked] of isSettled ? [] : announced)
      list[isRevoked ? 'add' : 'delete'](visitor)
    visitors = list
    // A change that was announced meanwhile may not be in it.
    if (doubts === before)
      goodUntil = at + (loaded && isWatched && isSettled ? recheck : lifetime.unwatched)
    loading = undefined
    return visitors
  }

  /** What came while the process was frozen waits in its socket, and is read within two turns. */
  async function wake(): Promise<void> {
    await nextTurn()
    await nextTurn()
    waking = undefined
  }

  return {
    announce(visitor, isRevoked) {
      const message = JSON.stringify([database, visitor, isRevoked] satisfies Change)
      onMessage(message)
      return channels.publish(channel, message)
    },
    async read() {
      const now = performance.now()
      if (now - usedAt > lifetime.unused) doubt()
      else if (now - usedAt > napAfter) waking ??= wake()
      usedAt = now
      if (waking) await waking
      if (now < goodUntil) return visitors
      loading ??= reload()
      return loading
    },
  }
}

/** An earlier release announces a change with an empty message. */
function parse(message: string): Change | [] {
  try {
    const [database, visitor, isRevoked] = JSON.parse(message)
    return typeof visitor === 'string' ? [database, visitor, isRevoked === true] : []
  } catch {
    return []
  }
}
