import { RpcPassError } from '../../protocol/errors'
import { limits } from '../../protocol/wire'
import type { Answer, Call } from '../calls/json-rpc'

/** One node. `call` resolves with whatever the node answers, its own errors included. */
export type Endpoint = { call(call: Call): Promise<Answer>; close(): Promise<void> }

/** The node gave no answer. The message is a status or an error's kind, never a URL. */
export class EndpointError extends Error {
  /** Whether the node may have acted on the call all the same. */
  readonly mayHaveArrived: boolean

  constructor(message: string, mayHaveArrived: boolean) {
    super(message)
    this.mayHaveArrived = mayHaveArrived
  }
}

export function replyTooLarge(): RpcPassError {
  const message = `The reply is over ${limits.replyBytes / 2 ** 20} MiB. Ask for less at a time.`
  return new RpcPassError('reply_too_large', message)
}
