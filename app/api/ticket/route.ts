import { ticketRoute } from '@/lib/server/routes'
import { toHandler } from '@/lib/server/web-door'

export const POST = toHandler(ticketRoute)
export const OPTIONS = POST
