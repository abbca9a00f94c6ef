/** Each stable code, with its HTTP status and its JSON-RPC code. */
export const errorCodes = {
  parse_error: [400, -32700],
  invalid_request: [400, -32600],
  invalid_handshake: [400, -32600],
  invalid_params: [200, -32602],
  method_not_allowed: [200, -32601],
  contract_not_allowed: [200, -32044],
  sponsorship_limit: [200, -32045],
  token_missing: [401, -32041],
  token_invalid: [401, -32041],
  token_expired: [401, -32041],
  token_refused: [401, -32041],
  ticket_invalid: [401, -32041],
  ticket_expired: [401, -32041],
  ticket_used: [401, -32041],
  challenge_required: [401, -32041],
  challenge_failed: [401, -32041],
  origin_forbidden: [403, -32043],
  access_denied: [403, -32043],
  revoked: [403, -32043],
  not_found: [404, -32600],
  unknown_chain: [404, -32600],
  sponsorship_off: [404, -32045],
  wrong_http_method: [405, -32600],
  body_timeout: [408, -32600],
  too_large: [413, -32600],
  upgrade_required: [426, -32600],
  rate_limited: [429, -32005],
  too_many_sockets: [429, -32005],
  too_many_subscriptions: [429, -32005],
  daily_limit: [429, -32005],
  upstream_rate_limited: [429, -32005],
  internal: [500, -32603],
  sockets_unsupported: [501, -32050],
  upstream_unavailable: [502, -32050],
  block_unavailable: [502, -32050],
  reply_too_large: [502, -32051],
  outcome_unknown: [504, -32052],
  not_configured: [503, -32050],
  store_unavailable: [503, -32050],
  challenge_unavailable: [503, -32050],
  unavailable: [503, -32050],
  gap_too_large: [502, -32053],
  reorg_too_deep: [502, -32053],
  logs_refused: [502, -32053],
} as const satisfies Record<string, readonly [status: number, rpcCode: number]>

export type ErrorCode = keyof typeof errorCodes

/** Block numbers, both ends included. */
export type BlockRange = { from: number; to: number }

type Details = {
  /** Seconds until another try can succeed. */
  retryAfter?: number | undefined
  /** In a client, the HTTP status that it came with. */
  status?: number | undefined
  /** The blocks that a stream left out. */
  skipped?: BlockRange | undefined
}

/** An error whose message is safe to show: it never holds a key, a token or an upstream URL. */
export class RpcPassError extends Error {
  override readonly name = 'RpcPassError'
  readonly code: ErrorCode
  readonly status: number | undefined
  readonly retryAfter: number | undefined
  readonly skipped: BlockRange | undefined

  constructor(code: ErrorCode, message: string, details: Details = {}) {
    super(message)
    this.code = code
    this.status = details.status
    this.retryAfter = details.retryAfter
    this.skipped = details.skipped
  }
}

/** By name, because Next's bundle and `server.ts` each load their own copy of the class. */
export function isRpcPassError(error: unknown): error is RpcPassError {
  return error instanceof Error && error.name === 'RpcPassError'
}

/** The app itself has turned the visitor down. A firewall's 403 is not that, and may pass. */
export function isForbidden(error: RpcPassError | undefined): boolean {
  return ['origin_forbidden', 'access_denied', 'revoked'].includes(error?.code ?? '')
}

export function statusOf({ code }: RpcPassError): number {
  return errorCodes[code][0]
}

export type RpcErrorObject = {
  code: number
  message: string
  data: { code: ErrorCode } & Omit<Details, 'status'>
}

export function toRpcError({ code, message, retryAfter, skipped }: RpcPassError): RpcErrorObject {
  return { code: errorCodes[code][1], message, data: { code, retryAfter, skipped } }
}

/** Does without the table, which would add to every page. */
export function fromRpcError({ code, message, data }: RpcErrorObject): RpcPassError {
  const status = code === -32043 ? 403 : undefined
  return new RpcPassError(data?.code ?? 'unavailable', message, {
    status,
    retryAfter: data?.retryAfter,
    skipped: data?.skipped,
  })
}

/** `what` is "the heads" or "the logs". */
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
