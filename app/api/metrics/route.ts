import { metricsRoute } from '@/lib/server/routes'
import { toHandler } from '@/lib/server/web-door'

export const GET = toHandler(metricsRoute)
