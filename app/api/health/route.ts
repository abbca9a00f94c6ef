import { healthRoute } from '@/lib/server/routes'
import { toHandler } from '@/lib/server/web-door'

export const GET = toHandler(healthRoute)
