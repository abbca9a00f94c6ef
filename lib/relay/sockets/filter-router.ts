import { type Filter, sizeOf } from '../../chain/filter'
import { type AskNode, type NodeCall, notYet } from '../../chain/node'
import { isCrossed } from '../../chain/queries'
import type { Branch } from '../../follow/delivery'
import type { Follower } from '../../follow/follower'
import type { Watcher } from '../../follow/watchers'
import type { RpcPassError } from '../../protocol/errors'
import { isPassing, judge, ownCodeOf } from '../../protocol/verdict'
import { toAsk } from '../calls/answer'
import { methodNamed } from '../calls/methods'
import type { Turns } from '../calls/turns'
import type { Ceiling } from '../upstream/daily-ceiling'
import type { Send } from '../upstream/failover'
import { within } from '../within'
import { type Account, overBudget } from './accounts'
import { findHeavy, type Weight, weigh } from './filter-trial'
import { outage } from './notices'

export type RouterOptions = {
  send: Send
  turns: Turns
  ceiling: Ceiling | undefined
  /** Milliseconds after which a filter's logs count as slow. */
  slowLogs: number
}

/** `started` resolves once every new block is sure to reach the watcher, or it has left. */
export type Watch = { started: Promise<void>; leave(): void }

export type FilterRouter = {
  watch(watcher: Watcher, account: Account): Watch
  /** For the shared path's calls, which it watches for signs of a heavy filter. */
  askShared: AskNode
  tellShared(error: RpcPassError): void
}

type RoutedFilter = { watcher: Watcher; filter: Filter; account: Account; path: Path }

/** The shared path has no branch. Any other is a heavy filter's, or holds a visitor's excess. */
type Path = { members: Set<RoutedFilter>; key?: string | Account; branch?: Branch }

/** The most that one visitor may add to the shared path, for each block. */
const free = { queries: 8, values: 500 }
/** Quick answers in a row after which filters may join the shared path, by how their trial went. */
const pardonAfter = { heavy: 32, unclear: 2 }
/** Milliseconds before another search for a heavy filter, after one that found none. */
const searchPause = 5000

/**
 * Ordinary filters share their queries, for free. One that is slow or refused, and those of a
 * visitor who has very many, are read on a path of their own, at their owners' expense.
 */
export function createFilterRouter(follower: Follower, options: RouterOptions): FilterRouter {
  const { send, turns, ceiling, slowLogs } = options
  const ask = toAsk(send)
  const shared: Path = { members: new Set() }
  const paths = new Map<string | Account, Path>()
  /** The shared path's members, by their filter's key and by their account. */
  const sharing = new Map<string | Account, Set<RoutedFilter>>()
  const trials = new Map<string, Promise<Weight>>()
  const pardoned = new Set<Path>()
  let search: Promise<boolean> | undefined
  let searchedAt = 0

  function place(member: RoutedFilter, path: Path | undefined): void {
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

  /** Charges a path's owners for one of its calls, ends those who cannot pay, and makes the call. */
  async function askFor(path: Path, call: NodeCall): Promise<unknown> {
    const owners = new Set([...path.members].map(({ account }) => account))
    const end = (owner: Account): void => {
      owners.delete(owner)
      for (const { account, watcher } of [...path.members])
        if (account === owner) watcher.onError(overBudget())
    }
    const points = methodNamed(call.method).weight / owners.size
    for (const owner of owners) if (!owner.charge(points)) end(owner)
    for (const payer of owners)
      try {
        // In a queue of its own if it has several, so that no owner's other calls hold it up.
        const queue = owners.size > 1 ? `filter ${path.key}` : payer.claims.sub
        return await turns.run(queue, () => askAs(payer)(call))
      } catch (error) {
        if (ownCodeOf(error) !== 'daily_limit') throw error
        end(payer)
      }
    throw overBudget()
  }

  /** Opens a path for `key`, and moves `members` to it. */
  function separate(
    key: string | Account,
    why: keyof typeof pardonAfter,
    members: RoutedFilter[] = [],
  ): Path {
    const path: Path = { members: new Set(), key }
    let quick = 0
    const askOwn: AskNode = async (call) => {
      const began = performance.now()
      const before = quick
      quick = 0
      pardoned.delete(path)
      const result = await askFor(path, call)
      if (performance.now() - began < slowLogs) quick = Math.max(quick, before) + 1
      if (quick >= pardonAfter[why] && path.members.size > 0) pardoned.add(path)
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
    const filters = [...new Map(members.map(({ filter }) => [filter.key, filter])).values()]
    const owners = new Set(members.map(({ account }) => account))
    if ([...owners].some((account) => isTooMany(account, filters))) return
    if (pardoned.has(path) && members.length > 0 && path.branch?.rejoin())
      for (const member of members) place(member, shared)
  }

  function isTooMany(account: Account, added: Filter[] = []): boolean {
    const own = [...(sharing.get(account) ?? [])].map(({ filter }) => filter).concat(added)
    const filters = [...new Map(own.map((filter) => [filter.key, filter])).values()]
    const values = filters.reduce((sum, filter) => sum + sizeOf(filter), 0)
    return values > free.values || follower.limits.plan(filters).length > free.queries
  }

  /** A filter that nobody has yet is tried once, and joins the others only if it proves light. */
  async function tryOut(filter: Filter, account: Account): Promise<Weight> {
    const isKnown = (): boolean => sharing.has(filter.key) || paths.has(filter.key)
    // With visitors' calls stopped for the day, there is none to try it with.
    if (isKnown() || isTooMany(account, [filter]) || ceiling?.health().state === 'reached')
      return 'light'
    const askCharged: AskNode = (call) =>
      account.charge(1) ? askAs(account)(call) : Promise.reject(overBudget())
    // A few blocks back, where even a pool's slower nodes have come.
    const block = Math.max(follower.height() - 4, 0)
    const trial = { ask: askCharged, plan: follower.limits.plan, block, slowLogs }
    return turns.run(account.claims.sub, async () => {
      if (isKnown()) return 'light'
      const running =
        trials.get(filter.key) ?? weigh([filter], trial).finally(() => trials.delete(filter.key))
      trials.set(filter.key, running)
      return running
    })
  }

  function pathFor(filter: Filter, account: Account, weight: Weight): Path {
    const known = paths.get(filter.key)
    if (known) return known
    if (isTooMany(account, [filter])) return paths.get(account) ?? separate(account, 'heavy')
    return weight === 'light' || sharing.has(filter.key) ? shared : separate(filter.key, weight)
  }

  /** Changes whatever makes the shared path slow or refused. Gives whether there was anything. */
  async function searchShared(block: string | number): Promise<boolean> {
    const moveOff = (key: string | Account): unknown =>
      sharing.has(key) && separate(key, 'heavy', [...(sharing.get(key) ?? [])])
    // What the node allows may have shrunk since they came.
    const crowding = [...sharing.keys()].filter((key) => typeof key !== 'string' && isTooMany(key))
    for (const key of crowding) moveOff(key)
    const filters = new Map([...shared.members].map(({ filter }) => [filter.key, filter]))
    const trial = { ask, plan: follower.limits.plan, block, slowLogs }
    const [heavy, isWholeHeavy] = await findHeavy([...filters.values()], trial)
    for (const { key } of heavy) moveOff(key)
    const isCrossedOnly =
      isWholeHeavy && heavy.length === 0 && trial.plan([...filters.values()]).some(isCrossed)
    const isFound =
      crowding.length + heavy.length > 0 || (isCrossedOnly && follower.limits.mergeExactly())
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

    watch(original, account) {
      const { filter } = original
      if (!filter) return { started: Promise.resolve(), leave: follower.watch(original) }
      let hasLeft = false
      let unwatch: (() => void) | undefined
      const started = tryOut(filter, account).then(
        (weight) =>
          new Promise<void>((onStart) => {
            if (hasLeft) return onStart()
            const path = pathFor(filter, account, weight)
            const member = { watcher: { ...original, onStart }, filter, account, path }
            place(member, path)
            const stop = follower.watch(member.watcher, path.branch)
            unwatch = () => {
              stop()
              place(member, undefined)
              onStart()
            }
          }),
      )
      return {
        started,
        leave() {
          if (!hasLeft) unwatch?.()
          hasLeft = true
        },
      }
    },
  }
}
