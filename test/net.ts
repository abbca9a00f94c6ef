import { once } from 'node:events'
import { createServer } from 'node:http'
import { later } from './cleanup'

export async function listen(server, port = 0) {
  const sockets = new Set()
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('close', () => sockets.delete(socket))
  })
  await once(server.listen(port, '127.0.0.1'), 'listening')
  const stop = later(async () => {
    for (const socket of sockets) socket.destroy()
    await new Promise((resolve) => server.close(resolve))
  })
  const { port: bound } = server.address()
  return { port: bound, url: `http://127.0.0.1:${bound}`, sockets, stop }
}

/** An HTTP server whose handler takes a web `Request` and gives a `Response`, or nothing to hang up. */
export function serve(handler) {
  return listen(
    createServer(async (req, res) => {
      try {
        const body = Buffer.concat(await req.toArray())
        const { method, headers } = req
        const init = { method, headers, body: body.length ? body : undefined }
        const response = await handler(new Request(`http://${headers.host}${req.url}`, init))
        const bytes = Buffer.from(await response.arrayBuffer())
        res.writeHead(response.status, Object.fromEntries(response.headers)).end(bytes)
      } catch {
        res.destroy()
      }
    }),
  )
}

export function stopLater(child, byDefault = 'SIGKILL') {
  return later(async (signal = byDefault) => {
    if (child.exitCode !== null || child.signalCode !== null) return
    child.kill(signal)
    await once(child, 'exit')
  })
}

export function post(url, body, headers = {}) {
  return fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  })
}

export const bearer = (token) => ({ authorization: `Bearer ${token}` })
export const call = (method, params = [], id = 1) => ({ jsonrpc: '2.0', id, method, params })

/** The status and the stable code of a reply, in either of the two error shapes. */
export async function refusalOf(pending) {
  const response = await pending
  const { error } = await response.json()
  return [response.status, error?.data?.code ?? error?.code]
}
