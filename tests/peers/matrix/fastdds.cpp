// Fast DDS in the matrix of types, on dynamic types. See ../README.md.
#include <poll.h>

#include <cstdio>
#include <map>
#include <sstream>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicData.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicDataFactory.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicPubSubType.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicTypeBuilder.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicTypeBuilderFactory.hpp>
#include <fastdds/dds/xtypes/dynamic_types/MemberDescriptor.hpp>
#include <fastdds/dds/xtypes/dynamic_types/TypeDescriptor.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>

namespace {

using namespace eprosima::fastdds::dds;
using Type = DynamicType::_ref_type;

constexpr int POLL_MS = 20;
constexpr auto UNBOUNDED = static_cast<uint32_t>(LENGTH_UNLIMITED);

struct Member {
    const char *name;
    // In a mutable type.
    MemberId id;
    Type type;
    bool key = false;
};

Type structure(const std::string &name, ExtensibilityKind kind, const std::vector<Member> &members) {
    auto descriptor = traits<TypeDescriptor>::make_shared();
    descriptor->kind(TK_STRUCTURE);
    descriptor->name("cell::" + name);
    descriptor->extensibility_kind(kind);
    auto builder = DynamicTypeBuilderFactory::get_instance()->create_type(descriptor);
    for (const Member &member : members) {
        auto added = traits<MemberDescriptor>::make_shared();
        added->name(member.name);
        added->type(member.type);
        added->is_key(member.key);
        if (kind == ExtensibilityKind::MUTABLE)
            added->id(member.id);
        builder->add_member(added);
    }
    return builder->build();
}

// All but Sparse, since dynamic data cannot leave a member absent.
std::map<std::string, Type> define() {
    auto factory = DynamicTypeBuilderFactory::get_instance();
    auto of = [&](TypeKind kind) { return factory->get_primitive_type(kind); };
    const auto FINAL = ExtensibilityKind::FINAL, APPENDABLE = ExtensibilityKind::APPENDABLE,
               MUTABLE = ExtensibilityKind::MUTABLE;
    const Type point = structure("Point", FINAL, {{"x", 0, of(TK_FLOAT64)}, {"y", 1, of(TK_FLOAT64)}});
    const Member axis{"axis", 0, of(TK_UINT16), true}, position{"position", 1, of(TK_FLOAT64)},
        label{"label", 2, factory->create_string_type(UNBOUNDED)->build()}, at{"at", 3, point},
        currents{"currents", 4, factory->create_sequence_type(of(TK_FLOAT32), UNBOUNDED)->build()},
        extra{"extra", 9, of(TK_INT32)};
    std::map<std::string, Type> types;
    auto add = [&](const char *name, ExtensibilityKind kind, const std::vector<Member> &members) {
        types[name] = structure(name, kind, members);
    };
    add("Plain", FINAL, {axis, position, label, at, currents});
    add("Growing", APPENDABLE, {axis, position, label, at, currents});
    add("Changing", MUTABLE, {axis, position, label, at, currents});
    add("Longer", APPENDABLE, {axis, position, label, at, currents, extra});
    add("Shorter", APPENDABLE, {axis, position, label});
    add("Shuffled", MUTABLE, {extra, at, label, position, axis});
    add("PlainLonger", FINAL, {axis, position, label, at, currents, extra});
    add("Retyped", MUTABLE, {axis, {"position", 1, of(TK_INT32)}, label});
    add("Rekeyed", MUTABLE, {axis, position, label, {"extra", 9, of(TK_INT32), true}});
    return types;
}

struct Echo {
    std::string name;
    Type type;
    DataReader *reader;
    DataWriter *writer;
    int matched = 0;

    void serve() {
        SubscriptionMatchedStatus writers;
        PublicationMatchedStatus readers;
        reader->get_subscription_matched_status(writers);
        writer->get_publication_matched_status(readers);
        if (matched != writers.current_count + readers.current_count) {
            matched = writers.current_count + readers.current_count;
            printf("matched %s %d\n", name.c_str(), matched);
        }
        auto data = DynamicDataFactory::get_instance()->create_data(type);
        SampleInfo info;
        if (reader->take_next_sample(&data, &info) != RETCODE_OK || !info.valid_data)
            return;
        uint16_t axis = 0;
        double position = 0;
        std::string label;
        data->get_uint16_value(axis, data->get_member_id_by_name("axis"));
        data->get_float64_value(position, data->get_member_id_by_name("position"));
        data->get_string_value(label, data->get_member_id_by_name("label"));
        printf("sample %s %d %g %s\n", name.c_str(), axis, position, label.c_str());
        writer->write(&data);
    }
};

template <typename Qos> Qos with_representation(const std::string &representation) {
    Qos qos;
    qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
    qos.durability().kind = VOLATILE_DURABILITY_QOS;
    qos.data_sharing().off();
    qos.representation().m_value = {representation == "XCDR1" ? XCDR_DATA_REPRESENTATION
                                                              : XCDR2_DATA_REPRESENTATION};
    return qos;
}

} // namespace

int main(int argc, char **argv) {
    if (argc < 3)
        return 2;
    setvbuf(stdout, nullptr, _IOLBF, 0);
    // UDP only: shared memory would leave files behind, and reach across namespaces.
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    udp->interface_allowlist.emplace_back(argv[1]);
    DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports = {udp};
    auto *participant = DomainParticipantFactory::get_instance()->create_participant(0, qos);
    if (!participant)
        return 1;
    auto *publisher = participant->create_publisher(PUBLISHER_QOS_DEFAULT);
    auto *subscriber = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT);
    const auto types = define();
    for (const auto &[name, type] : types)
        TypeSupport(new DynamicPubSubType(type)).register_type(participant);

    std::vector<Echo> echoes;
    for (int i = 2; i < argc; i++) {
        std::istringstream argument(argv[i]);
        std::string name, type, representation;
        getline(getline(getline(argument, name, ':'), type, ':'), representation);
        auto topic = [&](const char *direction) {
            return participant->create_topic(direction + name, "cell::" + type, TOPIC_QOS_DEFAULT);
        };
        if (!types.count(type)) {
            printf("refused %s\n", name.c_str());
            continue;
        }
        auto reading = with_representation<DataReaderQos>(representation);
        auto writing = with_representation<DataWriterQos>(representation);
        echoes.push_back({name, types.at(type), subscriber->create_datareader(topic("in/"), reading),
                          publisher->create_datawriter(topic("out/"), writing)});
    }
    puts("ready");
    for (pollfd input{0, POLLIN, 0}; poll(&input, 1, POLL_MS) == 0;)
        for (Echo &echo : echoes)
            echo.serve();
    participant->delete_contained_entities();
    DomainParticipantFactory::get_instance()->delete_participant(participant);
}
