export * from './token/token-store'
