export * from './token/post'
