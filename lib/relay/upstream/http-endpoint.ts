import '#server-only'
import { type Dispatcher, Pool } from 'undici'
import { limits } from '../../protocol/wire'
import { kindOf } from '../../telemetry/log'
import { type Answer, encodeCall, parseAnswer } from '../calls/json-rpc'
import { type Endpoint, EndpointError, replyTooLarge } from './endpoint'
import { basicCredentials } from './redact'

type HttpEndpointOptions = {
  url: string
  /** Milliseconds for a whole call. */
  timeout: number
  /** The `Authorization` header, for a node that wants a token. */
  authorize?: (() => Promise<string>) | undefined
}

/** These speak of the account or the gateway, whatever the body says. */
const turnedAway = [401, 402, 403, 404, 429]
const gatewayFailed = [408, 502, 503, 504]

export function httpEndpoint({ url, timeout, authorize }: HttpEndpointOptions): Endpoint {
  const { origin, pathname, search, username, password } = new URL(url)
  const pool = new Pool(origin, { connections: 256, connectTimeout: timeout / 2 })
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
  function post(body: string, headers: Record<string, string>): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = []
      let size = 0
      let status = 0
      let sending: Dispatcher.DispatchController | undefined
      let failure: Error | undefined
      const timer = setTimeout(() => fail(new EndpointError('timeout', Boolean(sending))), timeout)

      function fail(error: Error): void {
        if (failure) return
        failure = error
        clearTimeout(timer)
        reject(error)
        sending?.abort(error)
      }

      pool.dispatch(
        { path, method: 'POST', headers, body },
        {
          onRequestStart(controller) {
            sending = controller
            if (failure) controller.abort(failure)
          },
          onResponseStart(_, statusCode) {
            status = statusCode
          },
          onResponseData(_, chunk) {
            size += chunk.length
            if (size > limits.replyBytes) fail(replyTooLarge())
            else chunks.push(chunk)
          },
          onResponseEnd() {
            clearTimeout(timer)
            const refused = turnedAway.includes(status)
            const answer =
              !refused &&
              !gatewayFailed.includes(status) &&
              parseAnswer(Buffer.concat(chunks).toString())
            if (answer) resolve(answer)
            else
              reject(
                new EndpointError(status === 200 ? 'not JSON-RPC' : `HTTP ${status}`, !refused),
              )
          },
          onResponseError: (_, error) => fail(new EndpointError(kindOf(error), Boolean(sending))),
        },
      )
    })
  }

  return {
    call: (call) =>
      authorize
        ? authorize().then((authorization) =>
            post(encodeCall(1, call), { ...fixedHeaders, authorization }),
          )
        : post(encodeCall(1, call), fixedHeaders),
    close: () => pool.destroy(),
  }
}
