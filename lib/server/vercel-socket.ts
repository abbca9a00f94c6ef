import { once } from 'node:events'
import { getDeadline, upgradeWebSocket, waitUntil } from '@vercel/functions'
import { RpcPassError } from '../protocol/errors'
import { relayLimits } from '../protocol/wire'
import type { Route } from './http'
import { socketRoute } from './routes'

/** The socket route on Vercel. Self-hosted, `server.ts` takes the upgrade before Next sees it. */
export const vercelSocketRoute: Route = socketRoute(async ({ sockets }, admission) => {
  await upgradeWebSocket(
    (ws) => {
      const connection = sockets.attach(ws, admission)
      const left = (getDeadline()?.getTime() ?? Number.NaN) - Date.now()
      // At a random point near the end, so that clients who came together do not return together.
      const margin = Math.min(left / 4, 10_000) * (1 + Math.random())
      const move = (): void => connection.move()
      const timer = Number.isNaN(left) ? undefined : setTimeout(move, left - margin)
      ws.on('close', () => clearTimeout(timer))
      waitUntil(once(ws, 'close').catch(() => {}))
    },
    { maxPayload: relayLimits.messageBytes },
  ).catch(() => {
    const message =
      'This server cannot open sockets. Use `npm start`, or Vercel with Fluid compute.'
    throw new RpcPassError('sockets_unsupported', message)
  })
})
