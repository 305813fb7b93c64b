-- Steps that take in another store's contents as they are.

function steps.load_conversation()
  local key = arg()
  write('SADD', 'conversations', key)
  write('HSET', 'conversation:' .. key, 'created_at', arg(), 'updated_at', arg(), 'replies', arg())
end

function steps.load_read() write('HSET', 'reads:' .. arg(), arg(), arg()) end

function steps.load_message() add_to_history(arg(), arg(), arg()) end

function steps.load_session()
  local session = arg()
  add_session(session, arg(), arg(), arg())
  write('HSET', 'session:' .. session, 'attached', 0,
    'generation', arg(), 'last_seq', arg(), 'missed', arg(), 'missed_through', arg())
end

function steps.load_event() append(arg(), number(), arg(), arg(), arg()) end

function steps.load_turn()
  local turn, ended_at, cancelled, draft = turn_arg(), optional(), number() == 1, optional()
  save_turn(turn)
  if cancelled then write('HSET', 'turn:' .. turn.id, 'cancelled', 1) end
  if ended_at then return write('ZADD', 'ended', ended_at, turn.id) end
  set_draft(turn.id, false, draft)
  line_up(turn)
  if cancelled then offer(turn.id) end
end
