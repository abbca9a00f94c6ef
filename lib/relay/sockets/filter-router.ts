import type { Branch } from '../../follow/delivery'
import { type Filter, sizeOf } from '../../follow/filter'
import type { Follower } from '../../follow/follower'
import { type AskNode, notYet } from '../../follow/node'
import type { Watcher } from '../../follow/watchers'
import type { RpcPassError } from '../../protocol/errors'
import { isPassing, judge } from '../../protocol/verdict'
import { toAsk } from '../calls/answer'
import { methodNamed } from '../calls/methods'
import type { Turns } from '../calls/turns'
import type { Send } from '../upstream/failover'
import { type Account, overBudget } from './accounts'
import { findHeavy, weigh, within } from './filter-trial'
import { outage } from './notices'

export type RouterOptions = {
  send: Send
  turns: Turns
  /** Milliseconds after which a filter's logs count as slow. */
  slowLogs: number
}

export type FilterRouter = {
  /** Resolves with the way to stop, once every new block is sure to reach `watcher`. */
  watch(watcher: Watcher, account: Account): Promise<() => void>
  /** For the shared path's calls, which it watches for signs of a heavy filter. */
  askShared: AskNode
  tellShared(error: RpcPassError): void
}

type Member = { watcher: Watcher; filter: Filter; account: Account; path: Path }

/** The shared path has no branch. Any other is a heavy filter's, or a visitor's who has many. */
type Path = { members: Set<Member>; key?: string | Account; branch?: Branch }

/** The most that one visitor may add to the shared path, for each block. */
const free = { queries: 6, values: 500 }
/** Quick answers in a row after which a filter is no longer taken for heavy. */
const pardonAfter = 32
/** Milliseconds before another search for a heavy filter, after one that found none. */
const searchPause = 5000

/**
 * Ordinary filters share their queries, for free. One that is slow or refused, and those of a
 * visitor who has very many, are read on a path of their own, at their owners' expense.
 */
export function createFilterRouter(follower: Follower, options: RouterOptions): FilterRouter {
  const { send, turns, slowLogs } = options
  const ask = toAsk(send)
  const shared: Path = { members: new Set() }
  const paths = new Map<string | Account, Path>()
  /** The shared path's members, by their filter's key and by their account. */
  const sharing = new Map<string | Account, Set<Member>>()
  const trials = new Map<string, Promise<boolean>>()
  const pardoned = new Set<Path>()
  let search: Promise<boolean> | undefined
  let searchedAt = 0

  function place(member: Member, path: Path | undefined): void {
    const { path: before, filter, account } = member
    before.members.delete(member)
    for (const key of [filter.key, account]) {
      const members = sharing.get(key) ?? new Set()
      if (path === shared) sharing.set(key, members.add(member))
      else if (members.delete(member) && members.size === 0) sharing.delete(key)
    }
    if (path) member.path = path
    path?.members.add(member)
    if (before === path || before.members.size > 0 || !before.key) return
    before.branch?.stop()
    pardoned.delete(before)
    if (paths.get(before.key) === before) paths.delete(before.key)
  }

  const askAs = ({ claims }: Account): AskNode =>
    toAsk((call) => send({ ...call, owner: { visitor: claims.sub, receive() {} } }))

  /** Takes whatever is shared under `key` off the shared path. */
  function separate(key: string | Account): Path {
    const path: Path = { members: new Set(), key }
    const members = [...(sharing.get(key) ?? [])]
    let quick = 0
    const askOwn: AskNode = async (call) => {
      const owners = new Set([...path.members].map(({ account }) => account))
      const points = methodNamed(call.method).weight / owners.size
      const broke = new Set([...owners].filter((account) => !account.charge(points)))
      for (const { account, watcher } of [...path.members])
        if (broke.has(account)) watcher.onError(overBudget())
      const payer = [...owners].find((account) => !broke.has(account))
      if (!payer) throw overBudget()
      const began = performance.now()
      const before = quick
      quick = 0
      pardoned.delete(path)
      const result = await turns(payer.claims.sub, () => askAs(payer)(call))
      if (performance.now() - began < slowLogs) quick = Math.max(quick, before) + 1
      if (typeof key === 'string' && quick >= pardonAfter && path.members.size > 0)
        pardoned.add(path)
      rejoinSoon()
      return result
    }
    path.branch = follower.branch(
      members.map(({ watcher }) => watcher),
      { ask: askOwn, onStuck: (cause) => cause && tell(path, outage(cause)) },
    )
    paths.set(key, path)
    for (const member of members) place(member, path)
    return path
  }

  /** After any answer has been delivered, since either path may be the last to catch up. */
  function rejoinSoon(): void {
    for (const path of pardoned) setImmediate(rejoin, path)
  }

  function rejoin(path: Path): void {
    const members = [...path.members]
    if (members.some(({ account, filter }) => isTooMany(account, filter))) return
    if (pardoned.has(path) && members.length > 0 && path.branch?.rejoin())
      for (const member of members) place(member, shared)
  }

  function isTooMany(account: Account, added?: Filter): boolean {
    const own = [...(sharing.get(account) ?? [])].map(({ filter }) => filter).concat(added ?? [])
    const filters = [...new Map(own.map((filter) => [filter.key, filter])).values()]
    const values = filters.reduce((sum, filter) => sum + sizeOf(filter), 0)
    return values > free.values || follower.plan(filters).length > free.queries
  }

  /** A filter that nobody has yet is tried once, and joins the others only if it proves light. */
  function tryOut(filter: Filter, account: Account): Promise<boolean> {
    const askCharged: AskNode = (call) =>
      account.charge(1) ? askAs(account)(call) : Promise.reject(overBudget())
    // A few blocks back, where even a pool's slower nodes have come.
    const block = Math.max(follower.height() - 4, 0)
    const trial = { ask: askCharged, plan: follower.plan, block, slowLogs }
    return turns(account.claims.sub, async () => {
      if (sharing.has(filter.key) || paths.has(filter.key)) return false
      const running =
        trials.get(filter.key) ??
        weigh([filter], trial)
          .then((weight) => weight !== 'light')
          .finally(() => trials.delete(filter.key))
      trials.set(filter.key, running)
      return running
    })
  }

  async function choosePath(filter: Filter, account: Account): Promise<() => Path> {
    const needsOwn = (): boolean => paths.has(account) || isTooMany(account, filter)
    const isKnown = sharing.has(filter.key) || paths.has(filter.key)
    const isSuspect = !isKnown && !needsOwn() && (await tryOut(filter, account))
    return () => {
      if (needsOwn()) return paths.get(account) ?? separate(account)
      return paths.get(filter.key) ?? (isSuspect ? separate(filter.key) : shared)
    }
  }

  /** Moves the filters that make the shared path slow or refused. Gives whether there were any. */
  async function searchShared(block: string | number): Promise<boolean> {
    // What the node allows may have shrunk since they came.
    const crowding = [...sharing.keys()].filter((key) => typeof key !== 'string' && isTooMany(key))
    for (const key of crowding) separate(key)
    const filters = new Map([...shared.members].map(({ filter }) => [filter.key, filter]))
    const heavy = await findHeavy([...filters.values()], {
      ask,
      plan: follower.plan,
      block,
      slowLogs,
    })
    for (const { key } of heavy) if (sharing.has(key)) separate(key)
    const isFound = crowding.length + heavy.length > 0
    searchedAt = isFound ? 0 : Date.now()
    search = undefined
    return isFound
  }

  function tell({ members }: Path, error: RpcPassError): void {
    for (const { watcher } of [...members]) watcher.onError(error)
  }

  return {
    tellShared: (error) => tell(shared, error),

    async askShared(call) {
      const answer = ask(call)
      if (call.method !== 'eth_getLogs') return answer
      const isFine = answer.then(
        () => {
          rejoinSoon()
          return true
        },
        (error) => isPassing(error) || judge(error) === 'not-yet',
      )
      if ((await within(slowLogs, isFine)) || Date.now() - searchedAt < searchPause) return answer
      const { blockHash, fromBlock } = call.params[0] as { blockHash?: string; fromBlock?: string }
      search ??= searchShared(blockHash ?? Number(fromBlock))
      const moved = search.then((isFound) =>
        isFound ? Promise.reject(notYet('The filters have changed.')) : answer,
      )
      return Promise.race([moved, answer.catch(() => moved)])
    },

    async watch(original, account) {
      const { filter } = original
      if (!filter) return follower.watch(original)
      const path = (await choosePath(filter, account))()
      let onStart: () => void
      const started = new Promise<void>((resolve) => {
        onStart = resolve
      })
      const watcher = { ...original, onStart: () => onStart() }
      const member = { watcher, filter, account, path }
      place(member, path)
      const unwatch = follower.watch(watcher, path.branch)
      function leave(): void {
        unwatch()
        place(member, undefined)
      }
      await started
      return leave
    },
  }
}
