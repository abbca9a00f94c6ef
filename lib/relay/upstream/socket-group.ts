import { type Endpoint, isNodeError } from './endpoint'
import type { Call } from './json-rpc'
import { oversize, type SocketEndpointOptions, socketEndpoint } from './socket-endpoint'

/** Most further sockets that are opened to repeat calls, one on each at a time. */
const spares = 8

/**
 * Calls to a node on a WebSocket. One oversize reply ends a socket with all that is waiting on it,
 * so transactions travel on a socket of their own, and the reads are repeated one to a socket.
 */
export function socketGroup(
  options: SocketEndpointOptions,
  onRepeat: (call: Call) => void,
): Endpoint {
  const [reads, sends] = [socketEndpoint(options), socketEndpoint(options)]
  const alone = Array.from({ length: spares }, () => ({
    endpoint: socketEndpoint(options),
    turn: Promise.resolve() as Promise<unknown>,
    waiting: 0,
  }))

  function repeat(call: Call, ms?: number): Promise<string> {
    const spare = alone.reduce((a, b) => (b.waiting < a.waiting ? b : a))
    spare.waiting++
    onRepeat(call)
    const answer = spare.turn.then(() => spare.endpoint.call(call, ms))
    spare.turn = answer.catch(() => {}).then(() => spare.waiting--)
    return answer
  }

  return {
    call: (call, ms) =>
      call.isSend
        ? sends.call(call, ms)
        : reads.call(call, ms).catch((error) => {
            if (isNodeError(error) && error.summary === oversize) return repeat(call, ms)
            throw error
          }),
    async close() {
      await Promise.all(
        [reads, sends, ...alone.map(({ endpoint }) => endpoint)].map((each) => each.close()),
      )
    },
  }
}
