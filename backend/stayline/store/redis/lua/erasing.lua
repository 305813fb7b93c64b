-- Steps that delete messages and conversations.

function steps.oldest_messages()
  local messages = read('ZRANGE', 'history:' .. arg(), 0, number() - 1)
  for index, message_id in ipairs(messages) do messages[index] = read('HGET', 'messages', message_id) end
  return messages
end

function steps.erase()
  local key, message_ids = arg(), {}
  for _, id in ipairs(list(arg)) do
    if write('ZREM', 'history:' .. key, id) == 1 then write('HDEL', 'messages', id) end
    message_ids[id] = true
  end
  blank_messages(key, message_ids)
  list(function()
    local turn, described, progress = 'turn:' .. arg(), arg(), arg()
    if read('EXISTS', turn) == 0 then return end
    write('HDEL', turn, 'text')
    write('HSET', turn, 'turn', described, 'progress', progress)
  end)
  list(function() remove_record(arg(), arg()) end)
  put_records(list(record_arg))
  for _, post in ipairs(list(post_arg)) do add_post(post) end
end

function steps.delete_conversation()
  local key, keep_members = arg(), number() == 1
  if read('EXISTS', 'unfinished:' .. key) + read('EXISTS', 'history:' .. key) > 0 then return 0 end
  for _, identity in ipairs(audience(key)) do
    for _, session in ipairs(read('SMEMBERS', 'sessions:' .. identity)) do
      local state = hash('session:' .. session, 'conversation', 'upload')
      if state.conversation == key then write('HSET', 'session:' .. session, 'conversation', '') end
      if state.upload and cjson.decode(state.upload).conversation == key then drop_upload(session) end
    end
  end
  local guests = read('SMEMBERS', 'members:' .. key)
  for _, part in ipairs({ 'conversation:', 'reads:' }) do write('UNLINK', part .. key) end
  write('SREM', 'conversations', key)
  for _, identity in ipairs(guests) do
    if keep_members then ensure_conversation(key) else set_member(key, identity, 'SREM') end
  end
  put_records(list(record_arg))
  return 1
end
