import type { Head, Log } from '../chain/node'
import { type BlockRange, type ErrorCode, RpcPassError } from '../protocol/errors'

/** A head from a push source, with its logs for the filters whose keys are in `covered`. */
export type Block = {
  head: Head
  logs?: Log[]
  covered?: ReadonlySet<string>
  /** The hash of the head before it, from a source that has checked their order itself. */
  after?: string | undefined
}

export type BlockStep = Block & {
  kind: 'block'
  /** Fetched for its logs alone, at the end of a gap that head watchers skip. */
  isQuiet: boolean
  /** Whether more blocks are on their way, so that logs can be read for many at once. */
  hasMore: boolean
  isUndone?: boolean
}

/** What happened to the chain, in the order that watchers must learn of it. */
export type Change =
  | BlockStep
  | { kind: 'undo'; block: BlockStep }
  /** Blocks whose heads were not fetched. Their logs are read by range, unless `isLost`. */
  | ({ kind: 'gap'; isLost: boolean; error: RpcPassError | undefined } & BlockRange)
  | { kind: 'error'; error: RpcPassError }

/** Each names the one after it, so a watcher that is behind needs only the last that it had. */
export type Step = Change & { sequence: number; next?: Step }

export function skipped(
  code: ErrorCode,
  what: string,
  range: BlockRange,
  why: string,
): RpcPassError {
  const { from, to } = range
  const blocks = from === to ? `block ${from}` : `blocks ${from} to ${to}`
  return new RpcPassError(code, `Skipped ${what} of ${blocks}: ${why}.`, { skipped: { from, to } })
}

export function reorgTooDeep(): RpcPassError {
  return new RpcPassError('reorg_too_deep', 'The chain went back further than can be undone.')
}
