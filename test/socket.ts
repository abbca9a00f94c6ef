import { randomBytes } from 'node:crypto'
import { connect } from 'node:net'
import { WebSocket } from 'ws'
import { later } from './cleanup'
import { call } from './net'

export const withTicket = (ticket) => ['rpc-pass.v1', `rpc-pass.ticket.${ticket}`]

/** A plain client. Resolves with the open socket, or with `{ refused: [status, code] }`. */
export function openRaw(url, protocols = [], options = {}) {
  const ws = new WebSocket(url.replace(/^http/, 'ws'), protocols, options)
  const messages = []
  const waiting = new Map()
  let nextId = 1000
  later(() => ws.terminate())
  ws.on('message', (data) => {
    const message = JSON.parse(data)
    messages.push(message)
    waiting.get(message.id)?.(message)
  })
  const client = {
    ws,
    messages,
    closed: new Promise((resolve) => ws.on('close', resolve)),
    results: () =>
      messages
        .filter(({ method }) => method === 'eth_subscription')
        .map(({ params }) => params.result),
    errors: () =>
      messages
        .filter(({ method }) => method === 'rpcpass_error')
        .map(({ params }) => params.error.data.code),
    request: (method, ...params) =>
      new Promise((resolve) => {
        waiting.set(++nextId, resolve)
        ws.send(JSON.stringify(call(method, params, nextId)))
      }),
  }
  return new Promise((resolve, reject) => {
    ws.on('open', () => resolve(client))
    ws.on('error', reject)
    ws.on('unexpected-response', async (_, response) => {
      const body = Buffer.concat(await response.toArray()).toString()
      const code = body.startsWith('{') ? JSON.parse(body).error.code : body
      resolve({ refused: [response.statusCode, code] })
    })
  })
}

/**
 * The status and code of a refused handshake, read from its bytes. `vercel dev` says that the body
 * is chunked when it is not, which an HTTP parser will not take.
 */
export async function refusedHandshake(url, protocols, origin) {
  const { host, hostname, port, pathname } = new URL(url)
  const socket = connect(Number(port), hostname)
  const headers = {
    host,
    origin,
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': 13,
    'sec-websocket-key': randomBytes(16).toString('base64'),
    'sec-websocket-protocol': protocols.join(', '),
  }
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
  socket.write(`GET ${pathname} HTTP/1.1\r\n${lines.join('')}\r\n`)
  let text = ''
  for await (const chunk of socket) {
    text += chunk
    if (/^HTTP\/1.1 101|}}/.test(text)) break
  }
  return [Number(text.split(' ')[1]), /"code":"(\w+)"/.exec(text)?.[1]]
}
