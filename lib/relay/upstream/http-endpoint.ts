import '#server-only'
import { type Dispatcher, Pool } from 'undici'
import { parseRetryAfter } from '../../protocol/verdict'
import { limits } from '../../protocol/wire'
import { kindOf } from '../../telemetry/log'
import { type Call, encodeCall } from '../calls/json-rpc'
import { poolSize } from '../calls/turns'
import { type Endpoint, noAnswer, readReply, replyTooLarge } from './endpoint'
import { basicCredentials, type Redact } from './redact'

type HttpEndpointOptions = {
  url: string
  /** Milliseconds for a whole call. */
  timeout: number
  redact: Redact
  /** The `Authorization` header, for a node that wants a token. */
  authorize?: (() => Promise<string>) | undefined
}

export function httpEndpoint(options: HttpEndpointOptions): Endpoint {
  const { url, timeout, redact, authorize } = options
  const { origin, pathname, search, username, password } = new URL(url)
  const pool = new Pool(origin, { connections: poolSize, connectTimeout: timeout / 2 })
  const path = pathname + search
  // Nothing from the client's request is passed on but the call itself.
  const fixedHeaders = {
    'content-type': 'application/json',
    'user-agent': 'rpc-pass',
    ...((username || password) && {
      authorization: `Basic ${basicCredentials({ username, password })}`,
    }),
  }

  /** Through `dispatch`, which spares each call a stream and an abort signal. */
  function post(call: Call, headers: Record<string, string>, ms: number): Promise<string> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = []
      let size = 0
      let status = 0
      let retryAfter: number | undefined
      let sending: Dispatcher.DispatchController | undefined
      let failure: Error | undefined
      const timer = setTimeout(() => fail(noAnswer('timeout', Boolean(sending))), ms)

      function fail(error: Error): void {
        if (failure) return
        failure = error
        clearTimeout(timer)
        reject(error)
        sending?.abort(error)
      }

      pool.dispatch(
        { path, method: 'POST', headers, body: encodeCall(1, call) },
        {
          onRequestStart(controller) {
            sending = controller
            if (failure) controller.abort(failure)
          },
          onResponseStart(_, statusCode, received) {
            status = statusCode
            if (received['retry-after']) retryAfter = parseRetryAfter((name) => received[name])
          },
          onResponseData(_, chunk) {
            size += chunk.length
            try {
              if (size > limits.replyBytes) throw replyTooLarge()
              call.owner?.receive(chunk.length)
              chunks.push(chunk)
            } catch (error) {
              fail(error as Error)
            }
          },
          onResponseEnd() {
            if (failure) return
            clearTimeout(timer)
            const outcome = readReply(Buffer.concat(chunks).toString(), redact, status, retryAfter)
            if (typeof outcome === 'string') resolve(outcome)
            else reject(outcome)
          },
          onResponseError: (_, error) => fail(noAnswer(kindOf(error), Boolean(sending))),
        },
      )
    })
  }

  return {
    call: (call, ms = timeout) =>
      authorize
        ? authorize().then((authorization) => post(call, { ...fixedHeaders, authorization }, ms))
        : post(call, fixedHeaders, ms),
    close: () => pool.destroy(),
  }
}
