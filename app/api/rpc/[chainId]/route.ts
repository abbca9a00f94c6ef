import { rpcRoute } from '@/lib/server/routes'
import { toHandler } from '@/lib/server/web-door'

export const POST = toHandler(rpcRoute)
export const OPTIONS = POST
