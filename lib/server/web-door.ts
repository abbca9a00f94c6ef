import { limits } from '../protocol/wire'
import { bodyTooLarge, bodyTooSlow, type Incoming, type Route, respond } from './http'
import { peerOf } from './peer'
import { getRuntime, type Runtime } from './runtime'

type WebIncoming = Incoming & { headers: Headers; peer: string | undefined }

/** A route as a Next route handler. */
export function toHandler(
  route: Route<WebIncoming>,
  runtime: () => Runtime = getRuntime,
): (request: Request) => Promise<Response> {
  return async (request) => {
    const incoming: WebIncoming = {
      method: request.method,
      path: new URL(request.url).pathname,
      headers: request.headers,
      peer: peerOf(request.headers),
      header: (name) => request.headers.get(name) ?? undefined,
      text: (limit) => readText(request, limit),
    }
    const { status, headers, body } = await respond(route, incoming, runtime)
    if (status >= 400) discardRest(request)
    return new Response(body || null, { status, headers })
  }
}

async function readText({ body, headers }: Request, limit: number): Promise<string> {
  if (Number(headers.get('content-length')) > limit) throw bodyTooLarge(limit)
  if (!body) return ''
  const reader = body.getReader()
  const chunks: Uint8Array[] = []
  let size = 0
  // Releasing the lock rejects the read. Cancelling would end the connection before the reply.
  const timer = setTimeout(() => reader.releaseLock(), limits.bodySeconds * 1000)
  try {
    for (;;) {
      const { done, value } = await reader.read().catch(() => Promise.reject(bodyTooSlow()))
      if (done) return Buffer.concat(chunks).toString()
      size += value.length
      if (size > limit) throw bodyTooLarge(limit)
      chunks.push(value)
    }
  } finally {
    clearTimeout(timer)
    reader.releaseLock()
  }
}

/** Left unread, the rest of a refused body would block the next request on its connection. */
function discardRest({ body }: Request): void {
  body?.pipeTo(new WritableStream(), { signal: AbortSignal.timeout(2000) }).catch(() => {})
}
