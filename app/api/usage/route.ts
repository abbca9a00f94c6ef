import { handlers } from 'rpc-pass/next'

export const GET = handlers.usage
export const POST = GET
export const OPTIONS = GET
