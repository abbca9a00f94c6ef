import { identify } from '@/lib/auth/identify'
import { tokenRoute } from '@/lib/server/routes'
import { toHandler } from '@/lib/server/web-door'

export const POST = toHandler(tokenRoute(identify))
export const OPTIONS = POST
