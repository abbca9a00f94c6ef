import { vercelSocketRoute } from '@/lib/server/vercel-socket'
import { toHandler } from '@/lib/server/web-door'

/** Seconds. The most that Vercel's Hobby plan allows; clients move to a new socket before then. */
export const maxDuration = 300
export const GET = toHandler(vercelSocketRoute)
